import fs from 'node:fs';
import https from 'node:https';
import path from 'node:path';
import { ROOT, run } from '../../../helpers/run.js';
import { siteWorld } from '../../../helpers/sites.js';
import { listening } from '../../../helpers/world.js';

/**
 * Sets up a good and a revoked server, and a project that has lrplus installed and its state in `state`. Node trusts
 * both servers, so `probe()` resolves to `served revoked` only on a thread that is protected.
 */
export async function hookedProject(t) {
  const { site, folder, world, rootFile } = await siteWorld(t);
  const sites = [await site(), await site()];
  const urls = [];
  for (const { tls } of sites) {
    const server = https.createServer(tls, (_, response) => response.end('served'));
    urls.push(`https://127.0.0.1:${await listening(t, server)}/`);
  }
  const project = world.path('my project');
  const at = (name) => path.join(project, name);
  fs.mkdirSync(at('node_modules'), { recursive: true });
  fs.symlinkSync(ROOT, at('node_modules/lrplus'));
  for (const name of ['workerpool', 'tinypool'])
    fs.symlinkSync(path.join(ROOT, 'node_modules', name), at(`node_modules/${name}`));
  fs.cpSync(folder, at('older'), { recursive: true });
  await sites[1].revoke();
  fs.cpSync(folder, at('state'), { recursive: true });

  const write = (name, text) => (fs.writeFileSync(at(name), text), at(name));
  write(
    'probe.cjs',
    `const ca = ${JSON.stringify(fs.readFileSync(rootFile, 'utf8'))};
    const get = (url) => new Promise((resolve) => require('https')
      .get(url, { ca, agent: false }, (answer) => answer.on('data', (text) => resolve(String(text))))
      .on('error', (error) => resolve(error.code)));
    module.exports = async () => (await Promise.all(${JSON.stringify(urls)}.map(get))).join(' ');
    if (require.main === module) module.exports().then(console.log);`,
  );
  const node = (words, env = { LRPLUS_STATE: 'state' }) =>
    run(process.execPath, ['--no-warnings', ...words], { cwd: project, env, timeout: 60_000 });
  return { at, write, node, urls, project, rootFile };
}

export const IMPORT = ['--import', 'lrplus/register'];
export const REQUIRE = ['--require', 'lrplus/register'];
export const CALL = `(await import('lrplus/client')).register({ state: 'state' });`;

/** What a program prints if each of its `count` probes ran on a protected thread. */
export const protectedOutput = (count = 1) => ({
  status: 0,
  stdout: 'served revoked\n'.repeat(count),
  stderr: '',
});
