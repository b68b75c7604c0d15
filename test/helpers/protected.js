import https from 'node:https';
import path from 'node:path';
import { createInterface } from 'node:readline';
import { feedServer } from './feed-server.js';
import { leafWorld } from './leaves.js';
import { background, ROOT } from './run.js';
import { listening } from './world.js';
import { pem } from './x509.js';

export const REGISTER = ['--import', 'lrplus/register'];

/** Serves `served` over HTTPS with a site's certificate, and counts the requests. */
export async function serveSite(t, site) {
  const served = { ...site, requests: 0 };
  const server = https.createServer(site.tls, (_, response) => (served.requests++, response.end('served')));
  return Object.assign(served, { URL: `https://localhost:${await listening(t, server)}/` });
}

/** Sets up a CA, its site and a server for the feed, and returns the variables of a program that follows that feed. */
export async function followedWorld(t) {
  const setting = await leafWorld(t);
  const { world, server, ca, leaf } = setting;
  const served = leaf();
  const site = await serveSite(t, { tls: { key: server.key, cert: pem(served, ca) } });
  const feed = await feedServer(t, world.feed);
  const env = {
    URL: site.URL,
    LRPLUS_FEED: feed.url,
    LRPLUS_PUBLISHER: world.publisher.publicKey,
    LRPLUS_VIEW: 'v',
  };
  return { ...setting, served, site, feed, env, folder: world.stateFolder('v') };
}

/** Starts `programs/on-request.js` under `register`. `ask` sends it one request, and resolves to its answer. */
export function startProgram(t, env, flags = []) {
  const program = path.join(ROOT, 'test/client/hook/programs/on-request.js');
  const { child, exited } = background(t, process.execPath, [...flags, ...REGISTER, program], {
    cwd: ROOT,
    env,
  });
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  const running = {
    child,
    exited,
    stderr: '',
    async ask(request) {
      child.stdin.write(`${JSON.stringify(request)}\n`);
      const { value } = await lines.next();
      return value === undefined ? `died: ${running.stderr}` : JSON.parse(value);
    },
  };
  child.stdin.on('error', () => {});
  child.stderr.on('data', (chunk) => (running.stderr += chunk));
  return running;
}
