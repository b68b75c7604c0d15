import https from 'node:https';
import path from 'node:path';
import { createInterface } from 'node:readline';
import { background, ROOT } from './run.js';
import { listening } from './world.js';

export const REGISTER = ['--import', 'lrplus/register'];

/** Serves `served` over HTTPS with a site's certificate, and counts the requests. */
export async function serveSite(t, site) {
  const served = { ...site, requests: 0 };
  const server = https.createServer(site.tls, (_, response) => (served.requests++, response.end('served')));
  return Object.assign(served, { URL: `https://localhost:${await listening(t, server)}/` });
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
