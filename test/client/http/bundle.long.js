import https from 'node:https';
import { build } from 'esbuild';
import t from 'tap';
import { ROOT, run } from '../../helpers/run.js';
import { siteWorld } from '../../helpers/sites.js';
import { listening } from '../../helpers/world.js';

const PROGRAM = `
import threads from 'node:worker_threads';
import { createDispatcher, openState, register } from 'lrplus/client';

async function main(folder, ...urls) {
  const ask = (options) => Promise.all(urls.map((url) => fetch(url, options).then((r) => r.text(), (e) => e.cause.code ?? e.cause.message)));
  const dispatcher = createDispatcher({ state: await openState(folder), mode: 'derived' });
  console.log(...(await ask({ dispatcher })));
  register({ state: folder });
  console.log(...(await ask()));
  new threads.Worker('', { eval: true });
}
main(...process.argv.slice(2)).catch((error) => console.log(error.message));
`;
const PRELOADED = `
import 'lrplus/register';
Promise.all(process.argv.slice(3).map((url) => fetch(url).then((r) => r.text(), (e) => e.cause.code))).then((all) => console.log(...all));
`;

const { site, folder, world } = await siteWorld(t);
const sites = [await site(), await site()];
await sites[1].revoke();
const urls = [];
for (const { tls } of sites)
  urls.push(
    `https://localhost:${await listening(
      t,
      https.createServer(tls, (_, response) => response.end('served')),
    )}`,
  );

for (const [format, name] of [
  ['esm', 'bundle.mjs'],
  ['cjs', 'bundle.cjs'],
]) {
  t.test(`an esbuild bundle in ${format} needs no node_modules`, async (t) => {
    const outfile = world.path(name);
    const bundled = async (contents) => {
      await build({
        stdin: { contents, resolveDir: ROOT },
        bundle: true,
        minify: true,
        platform: 'node',
        format,
        outfile,
        logLevel: 'silent',
      });
      return run(process.execPath, [outfile, folder, ...urls], {
        cwd: world.folder,
        env: { LRPLUS_STATE: folder },
      });
    };
    t.match(await bundled(PROGRAM), {
      status: 0,
      stderr: /^$/,
      stdout: /^served revoked\nserved revoked\na bundled lrplus cannot protect a worker/,
    });
    for (const program of [
      PRELOADED,
      PRELOADED.replace("import 'lrplus/register'", "require('lrplus/register')"),
    ])
      t.same(await bundled(program), { status: 0, stderr: '', stdout: 'served revoked\n' });
    if (format === 'cjs') {
      const twice = ['-e', 'require(process.argv[1]); require(process.argv[1])', outfile, '-', urls[0]];
      const { stdout } = await run(process.execPath, twice, { env: { LRPLUS_STATE: folder } });
      t.equal(stdout, 'served\n', 'the bundle stays in the module cache');
    }
  });
}
