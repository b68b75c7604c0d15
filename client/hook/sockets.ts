import tls from 'node:tls';
import { InputError } from '../../shared/base/errors.js';
import { Gate, gateOf } from './gate.js';
import type { Guard } from './context.js';
import { recheckEachRequest } from './http2.js';
import type { ClientSocket } from './internals.js';

const HOOKED = [
  '_init',
  '_start',
  '_finishInit',
  '_writeGeneric',
  '_final',
  'push',
  'disableRenegotiation',
] as const;

type Methods = Pick<ClientSocket, (typeof HOOKED)[number]>;

/**
 * Gives every client-side TLS socket a gate. The prototype is patched, not `tls.connect`: programs also use
 * `new TLSSocket`, and copies of `tls.connect` that they took earlier.
 */
export function hookSockets(guard: Guard): void {
  const prototype = tls.TLSSocket.prototype as ClientSocket;
  const missing = HOOKED.find((name) => typeof prototype[name] !== 'function');
  if (missing)
    throw new InputError(`lrplus cannot protect Node ${process.version}: its TLS has no ${missing}`);
  const node = Object.fromEntries(HOOKED.map((name) => [name, Reflect.get(prototype, name)])) as Methods;

  const hooks: Methods & ThisType<ClientSocket> = {
    _init(...args) {
      if (!this._tlsOptions.isServer) (gateOf(this) ?? new Gate(this, guard, node)).adoptHandle();
      node._init.apply(this, args);
    },
    _start() {
      const gate = gateOf(this);
      if (gate && !this.connecting) gate.begin();
      else node._start.call(this);
    },
    _finishInit() {
      const gate = gateOf(this);
      if (gate) gate.finishHandshake();
      else node._finishInit.call(this);
    },
    _writeGeneric(writev, data, encoding, done) {
      const gate = gateOf(this);
      if (!gate || this.connecting || gate.mayWrite())
        return node._writeGeneric.call(this, writev, data, encoding, done);
      gate.holdWrite(() => this._writeGeneric(writev, data, encoding, done), done);
    },
    _final(done) {
      const gate = gateOf(this);
      if (gate?.isBusy) gate.holdWrite(() => this._final(done), done);
      else node._final.call(this, done);
    },
    push(chunk: Buffer | null, encoding) {
      const gate = gateOf(this);
      return gate?.isJudging ? gate.holdRead(chunk) : node.push.call(this, chunk, encoding);
    },
    // An HTTP/2 session calls this as it takes the socket.
    disableRenegotiation() {
      const gate = gateOf(this);
      if (gate) recheckEachRequest(this, () => gate.mayWrite());
      node.disableRenegotiation.call(this);
    },
  };
  Object.assign(prototype, hooks);
}
