import fs from 'node:fs';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import t from 'tap';
import { ROOT, succeed, tempFolder } from '../helpers/run.js';
import { checkExamples } from './examples.js';

// Installs the package as a user would, and tests the installed copy. This is not part of `npm test`, because it
// needs the npm registry.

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

const TYPES = `
import https from 'node:https';
import { setGlobalDispatcher } from 'undici';
import { createDispatcher, type InstalledState, LrplusAgent, register } from 'lrplus/client';
import 'lrplus/origin';
import 'lrplus/register';

export function use(state: InstalledState): void {
  const dispatcher = createDispatcher({ state, minVersion: 'TLSv1.2', proxy: false });
  setGlobalDispatcher(dispatcher);
  void fetch('https://localhost/', { dispatcher });
  const agent = new LrplusAgent({ state, checkServerIdentity: (host, { subject }) => new Error(host + subject.CN) });
  https.get('https://localhost/', { agent }, (response) => console.log(response.socket.lrplus?.pid));
  // @ts-expect-error The exempt hosts are a list.
  register({ state, exempt: 'localhost' });
}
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

/** Checks the number of installed packages, and their size as `du -m` reports it on a disk with 4 KiB blocks. */
async function checkInstalledSize(t, cwd) {
  const packages = (await succeed(cwd, 'npm', 'ls', '--all', '--parseable')).trim().split('\n').length - 1;
  const blocks = fs
    .readdirSync(path.join(cwd, 'node_modules'), { recursive: true })
    .map((name) => fs.lstatSync(path.join(cwd, 'node_modules', name)))
    .reduce((sum, entry) => sum + (entry.isFile() ? Math.ceil(entry.size / 4096) : 1), 0);
  t.ok(packages <= 42, `${packages} packages`);
  t.ok(blocks / 256 <= 26, `${(blocks / 256).toFixed(1)} MiB`);
}

async function checkReport(t, cwd) {
  const read = (file) => fs.readFileSync(path.join(cwd, file), 'utf8');
  t.match(
    await succeed(cwd, 'npx', 'lrplus', 'measure', '--algorithm', 'p256', '--html', 'report.html'),
    /Signed Path Bundle/,
  );
  t.ok(read('report.html').match(/<svg/g).length >= 5, 'the report has its plots');
  const notices = read('node_modules/lrplus/dist/THIRD-PARTY-NOTICES.txt');
  for (const name of ['@observablehq/plot', 'd3-scale', 'linkedom'])
    t.match(notices, new RegExp(`^== ${name} [^=]*==\\n[^=]*Copyright`, 'm'), `the licence of ${name}`);
}

async function checkInstall(t, source) {
  const cwd = tempFolder(t);
  fs.writeFileSync(path.join(cwd, 'package.json'), '{ "type": "module" }');
  await succeed(cwd, 'npm', 'install', source);
  await checkInstalledSize(t, cwd);
  await checkReport(t, cwd);
  await succeed(
    cwd,
    'npm',
    'install',
    ...['typescript', '@types/node'].map((name) => `${name}@${devDependencies[name]}`),
  );
  t.match(await succeed(cwd, 'npx', 'lrplus', 'demo'), /REFUSED \(revoked\)/);
  fs.writeFileSync(path.join(cwd, 'program.ts'), PROGRAM);
  fs.writeFileSync(path.join(cwd, 'types.ts'), TYPES);
  await compile(cwd, 'program.ts', 'types.ts');
  t.equal(await succeed(cwd, process.execPath, 'program.js'), 'function,function,function,function 96\n');
  return cwd;
}

t.setTimeout(1_200_000);

t.test(
  'the package and the examples in the docs work when installed from npm pack',
  { timeout: 600_000 },
  async (t) => {
    const folder = tempFolder(t);
    await succeed(ROOT, 'npm', 'pack', '--pack-destination', folder);
    const project = await checkInstall(t, path.join(folder, fs.readdirSync(folder)[0]));
    await checkExamples(t, project, compile);
  },
);

t.test('the package works when installed from a git URL', { timeout: 600_000 }, async (t) => {
  const commit = (await succeed(ROOT, 'git', 'rev-parse', 'HEAD')).trim();
  await checkInstall(t, `git+${pathToFileURL(path.resolve(ROOT)).href}#${commit}`);
});
