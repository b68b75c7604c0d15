import { InputError } from '../shared/base/errors.js';

// Imported first by the client's entry points. Other runtimes imitate Node's modules, but their `fetch` ignores
// a dispatcher and their TLS does not pass through Node's socket: nothing would be enforced.

const agent = (globalThis as { navigator?: { userAgent?: string } }).navigator?.userAgent;
const other =
  ['Deno', 'Bun'].find((name) => name in globalThis || name.toLowerCase() in process.versions) ??
  (agent === 'Cloudflare-Workers' && agent);

if (other || process.release?.name !== 'node') {
  throw new InputError(
    `lrplus needs Node.js: on ${other || 'this runtime'} it would let connections through unchecked`,
  );
}
