import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import https from 'node:https';
import { createRequire } from 'node:module';
import path from 'node:path';
import { createInterface } from 'node:readline';
import t from 'tap';
import { background, needs, ROOT, run, tempFolder } from '../../helpers/run.js';
import { siteWorld } from '../../helpers/sites.js';
import { listening, until } from '../../helpers/world.js';

const REGISTER = createRequire(import.meta.url).resolve('lrplus/register');
const MANIFEST = { name: 'sample', version: '1.2.3', scripts: { postinstall: 'node postinstall.js' } };

// Only the view has the registry's root, so this request succeeds only if the hook is in the script's process too.
const POSTINSTALL = `
  fetch(process.env.REGISTRY + '/from-script').then(() => require('node:fs').writeFileSync('ran', process.version));
`;

const { world, site, folder } = await siteWorld(t);

function makeTarball() {
  world.write('package/package.json', JSON.stringify(MANIFEST));
  world.write('package/postinstall.js', POSTINSTALL);
  return execFileSync('tar', ['-cz', 'package'], { cwd: world.folder });
}

/** Starts an npm registry that has one package. The result's `requests` lists the paths that it was asked for. */
async function startRegistry(t, identity) {
  const requests = [];
  const bodies = new Map();
  const server = https.createServer(identity, ({ url }, response) => {
    const { pathname } = new URL(url, 'https://127.0.0.1');
    requests.push(pathname);
    response.writeHead(bodies.has(pathname) ? 200 : 404).end(bodies.get(pathname));
  });
  const url = `https://127.0.0.1:${await listening(t, server)}`;
  const tarball = makeTarball();
  const integrity = `sha512-${createHash('sha512').update(tarball).digest('base64')}`;
  const release = { ...MANIFEST, hasInstallScript: true, dist: { tarball: `${url}/sample.tgz`, integrity } };
  const versions = { [MANIFEST.version]: release };
  bodies.set(
    '/sample',
    JSON.stringify({ name: 'sample', 'dist-tags': { latest: MANIFEST.version }, versions }),
  );
  bodies.set('/sample.tgz', tarball).set('/-/ping', '{}').set('/from-script', '{}');
  return { url, requests };
}

/**
 * Runs the npm on the path under this Node, in a new project with an empty cache. It inherits no configuration and no
 * proxy, and every feature that would contact another server is off.
 */
async function npm(t, registry, variables, ...words) {
  const home = tempFolder(t);
  const project = path.join(home, 'project');
  const bin = path.join(home, 'bin');
  fs.mkdirSync(project);
  fs.writeFileSync(path.join(project, 'package.json'), '{ "allowScripts": { "sample": true } }');
  fs.mkdirSync(bin);
  fs.symlinkSync(process.execPath, path.join(bin, 'node'));
  const settings = {
    registry: registry.url,
    userconfig: path.join(home, 'user.npmrc'),
    globalconfig: path.join(home, 'global.npmrc'),
    cache: path.join(home, 'cache'),
    noproxy: '127.0.0.1',
    audit: false,
    fund: false,
    'update-notifier': false,
    'fetch-retries': 0,
  };
  const flags = Object.entries(settings).map(([name, value]) => `--${name}=${value}`);
  const PATH = `${bin}${path.delimiter}${process.env.PATH}`;
  const env = { PATH, HOME: home, REGISTRY: registry.url, ...variables };
  // npm's first line is `#!/usr/bin/env node`, so it runs under the link in `bin`, as its lifecycle scripts do.
  return { project, ...(await run('npm', [...words, ...flags], { cwd: project, env, timeout: 60_000 })) };
}

t.test('without the hook, npm does not trust the registry', needs('npm', 'tar'), async (t) => {
  const registry = await startRegistry(t, (await site()).tls);
  t.match(await npm(t, registry, {}, 'ping'), { status: 1, stderr: /UNABLE_TO_GET_ISSUER_CERT/ });
});

for (const flag of ['--require', '--import']) {
  t.test(`npm works with ${flag} in NODE_OPTIONS, until a revocation`, needs('npm', 'tar'), async (t) => {
    const own = await site();
    const registry = await startRegistry(t, own.tls);
    const variables = { NODE_OPTIONS: `${flag} "${REGISTER}"`, LRPLUS_STATE: folder };
    const commands = [['ping'], ['view', 'sample', 'version'], ['install', 'sample']];
    const runAll = () => Promise.all(commands.map((words) => npm(t, registry, variables, ...words)));

    const [ping, view, install] = await runAll();
    t.match(ping, { status: 0, stderr: /PONG/ }, 'ping works');
    t.match(view, { status: 0, stdout: /^1\.2\.3\n$/ }, 'view works');
    t.match(install, { status: 0, stdout: /added 1 package/ }, 'install works');
    const ran = fs.readFileSync(path.join(install.project, 'node_modules/sample/ran'), 'utf8');
    t.equal(ran, process.version, "the lifecycle script ran in the package's folder, under this Node");
    const asked = new Set(registry.requests.splice(0));
    t.same([...asked].sort(), ['/-/ping', '/from-script', '/sample', '/sample.tgz']);

    await own.revoke();
    for (const [i, result] of (await runAll()).entries())
      t.match(result, { status: 1, stderr: /code revoked[^]*was revoked/ }, `${commands[i][0]} is refused`);
    t.same(registry.requests, [], 'the registry sees no request');
  });
}

for (const source of ['folder', 'feed']) {
  t.test(`a program that patches fs after it has connected sees a revocation in the ${source}`, async (t) => {
    const own = await site();
    const registry = await startRegistry(t, own.tls);
    const feed = source === 'feed' && { LRPLUS_FEED: world.feed, LRPLUS_INTERVAL: '1s' };
    const program = path.join(ROOT, 'test/client/hook/programs/graceful.js');
    const { child } = background(t, process.execPath, ['--import', REGISTER, program], {
      env: { LRPLUS_STATE: folder, ...feed },
      stdio: ['pipe', 'pipe', 'inherit'],
    });
    const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
    async function ask() {
      child.stdin.write(`${registry.url}/-/ping\n`);
      return (await lines.next()).value;
    }

    t.same([await ask(), await ask()], ['{}', '{}'], 'it connects before and after the patch');
    if (feed) {
      await own.revokeInFeed();
      await until(async () => (await ask()) !== '{}', 'the next poll');
    } else {
      await own.revoke();
    }
    registry.requests.length = 0;
    t.equal(await ask(), 'revoked');
    t.same(registry.requests, [], 'the server sees no request');
  });
}
