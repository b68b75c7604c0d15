import { InputError } from '../shared/base/errors.js';

// The client's entry points import this file first, to refuse runtimes other than Node. Those imitate Node's modules,
// but their `fetch` ignores a dispatcher and their TLS bypasses Node's socket, so nothing would be enforced.

const userAgent = (globalThis as { navigator?: { userAgent?: string } }).navigator?.userAgent;
const otherRuntime =
  ['Deno', 'Bun'].find((name) => name in globalThis || name.toLowerCase() in process.versions) ??
  (userAgent === 'Cloudflare-Workers' && userAgent);

if (otherRuntime || process.release?.name !== 'node') {
  throw new InputError(
    `lrplus needs Node.js: on ${otherRuntime || 'this runtime'} it would let connections through unchecked`,
  );
}
