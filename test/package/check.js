import fs from 'node:fs';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import t from 'tap';
import { ROOT, succeed, tempFolder } from '../helpers/run.js';
import { checkExamples } from './examples.js';

// Not part of `npm test`, because it installs from the npm registry.

const { devDependencies } = JSON.parse(fs.readFileSync(path.join(ROOT, 'package.json'), 'utf8'));

const PROGRAM = `
import { connect, openState, type Reason } from 'lrplus/client';
import { createOrigin } from 'lrplus/origin';
import { certId, pathId } from 'lrplus/protocol';
import { publish } from 'lrplus/publisher';

const path = pathId('view', [certId(Uint8Array.of(1))]);
// @ts-expect-error A path id is not a certificate id.
pathId('view', [path]);
// @ts-expect-error There is no such reason.
export const reason: Reason = 'baseline-only';
console.log([connect, openState, createOrigin, publish].map((each) => typeof each).join(), path.length);
`;

const compile = (cwd, ...files) =>
  succeed(
    cwd,
    'npx',
    'tsc',
    '--strict',
    '--module',
    'nodenext',
    '--target',
    'es2023',
    '--lib',
    'es2023',
    '--types',
    'node',
    ...files,
  );

async function checkInstall(t, source) {
  const cwd = tempFolder(t);
  fs.writeFileSync(path.join(cwd, 'package.json'), '{ "type": "module" }');
  await succeed(
    cwd,
    'npm',
    'install',
    source,
    ...['typescript', '@types/node'].map((name) => `${name}@${devDependencies[name]}`),
  );
  t.match(await succeed(cwd, 'npx', 'lrplus', 'demo'), /REFUSED \(revoked\)/);
  fs.writeFileSync(path.join(cwd, 'program.ts'), PROGRAM);
  await compile(cwd, 'program.ts');
  t.equal(await succeed(cwd, process.execPath, 'program.js'), 'function,function,function,function 96\n');
  return cwd;
}

t.setTimeout(1_200_000);

t.test('installed from npm pack', { timeout: 600_000 }, async (t) => {
  const folder = tempFolder(t);
  await succeed(ROOT, 'npm', 'pack', '--pack-destination', folder);
  const project = await checkInstall(t, path.join(folder, fs.readdirSync(folder)[0]));
  t.match(
    await succeed(project, 'npx', 'lrplus', 'measure', '--algorithm', 'p256', '--html', 'report.html'),
    /Signed Path Bundle/,
  );
  await checkExamples(t, project, compile);
});

t.test('installed from a git URL', { timeout: 600_000 }, async (t) => {
  const commit = (await succeed(ROOT, 'git', 'rev-parse', 'HEAD')).trim();
  await checkInstall(t, `git+${pathToFileURL(path.resolve(ROOT)).href}#${commit}`);
});
