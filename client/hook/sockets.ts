import tls from 'node:tls';
import { InputError } from '../../shared/base/errors.js';
import { beforeEachRequest } from '../connection/http2-requests.js';
import type { HookContext } from './context.js';
import { Gate, gateOf } from './gate.js';
import { sessionOn } from './http2.js';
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
 * Gives every client-side TLS socket a gate. This patches the socket's prototype and not `tls.connect`, because
 * programs also call `new TLSSocket`, or a reference to `tls.connect` that they saved earlier.
 */
export function hookSockets(context: HookContext): void {
  const prototype = tls.TLSSocket.prototype as ClientSocket;
  const missing = HOOKED.find((name) => typeof prototype[name] !== 'function');
  if (missing)
    throw new InputError(`lrplus cannot protect Node ${process.version}: its TLSSocket has no ${missing}`);
  const node = Object.fromEntries(HOOKED.map((name) => [name, Reflect.get(prototype, name)])) as Methods;

  const hooks: Methods & ThisType<ClientSocket> = {
    _init(...args) {
      if (!this._tlsOptions.isServer) (gateOf(this) ?? new Gate(this, context, node)).patchHandle();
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
      if (gate?.isPending) gate.holdWrite(() => this._final(done), done);
      else node._final.call(this, done);
    },
    push(chunk: Buffer | null, encoding) {
      const gate = gateOf(this);
      return gate?.isVerifying ? gate.holdRead(chunk) : node.push.call(this, chunk, encoding);
    },
    // Node's HTTP/2 session calls this method when it takes the socket over, which is the only sign of that.
    disableRenegotiation() {
      const gate = gateOf(this);
      const session = gate && sessionOn(this);
      if (session) beforeEachRequest(session, () => gate.mayWrite());
      node.disableRenegotiation.call(this);
    },
  };
  Object.assign(prototype, hooks);
}
