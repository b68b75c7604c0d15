import tls from 'node:tls';
import { InputError } from '../../shared/base/errors.js';
import { memoize } from '../../shared/base/memoize.js';
import { checkSessionWrites, failOnClose, passesWriteChecks, sessionOn } from '../connection/write-checks.js';
import type { HookContext } from './context.js';
import { Gate, gateForWrites, gateOf } from './gate.js';
import type { ClientSocket } from './internals.js';
import { delaySession, transportThrough } from './native-readers.js';
import { Observer } from './observer.js';

const HOOKED = [
  '_wrapHandle',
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
 * Gives every client-side TLS socket a gate, or in report-only mode observes it. This patches the socket's prototype and
 * not `tls.connect`, because programs also call `new TLSSocket`, or a reference that they saved earlier.
 */
export function hookSockets(current: () => HookContext): void {
  const prototype = tls.TLSSocket.prototype as ClientSocket;
  const missing = HOOKED.find((name) => typeof prototype[name] !== 'function');
  if (missing)
    throw new InputError(`lrplus cannot protect Node ${process.version}: its TLSSocket has no ${missing}`);
  const node = Object.fromEntries(HOOKED.map((name) => [name, Reflect.get(prototype, name)])) as Methods;
  const observerOf = memoize((context: HookContext) => new Observer(context));
  const observerFor = ({ _tlsOptions }: ClientSocket): Observer | undefined =>
    !_tlsOptions.isServer && current().settings.reportOnly ? observerOf(current()) : undefined;

  const hooks: Methods & ThisType<ClientSocket> = {
    _wrapHandle(outer, handle, ...rest) {
      if (!outer || gateOf(handle)?.isOpen !== false)
        return node._wrapHandle.call(this, outer, handle, ...rest);
      const transport = transportThrough(outer);
      return node._wrapHandle.call(this, transport, transport._handle, ...rest);
    },
    _init(...args) {
      if (!this._tlsOptions.isServer && !observerFor(this))
        (gateOf(this) ?? new Gate(this, current(), node)).patchHandle();
      node._init.apply(this, args);
    },
    _start() {
      const gate = gateOf(this);
      if (gate && !this.connecting) return gate.begin();
      node._start.call(this);
      if (!gate && !this.connecting) observerFor(this)?.startHandshake(this);
    },
    _finishInit() {
      const gate = gateOf(this);
      if (gate) return gate.finishHandshake();
      observerFor(this)?.finishHandshake(this);
      node._finishInit.call(this);
    },
    _writeGeneric(writev, data, encoding, done) {
      const gate = gateForWrites(this);
      // A server-side socket has no gate, but the socket that carries it may have one.
      if (this.connecting || (gate ? gate.mayWrite() : passesWriteChecks(this)))
        node._writeGeneric.call(this, writev, data, encoding, done);
      else if (gate) gate.holdWrite(() => hooks._writeGeneric.call(this, writev, data, encoding, done), done);
      else failOnClose(this, done);
    },
    _final(done) {
      const gate = gateForWrites(this);
      if (gate?.isPending) gate.holdWrite(() => this._final(done), done);
      else node._final.call(this, done);
    },
    push(chunk: Buffer | null, encoding) {
      const gate = gateOf(this);
      return gate?.isVerifying ? gate.holdRead(chunk) : node.push.call(this, chunk, encoding);
    },
    // Node's HTTP/2 session calls this method when it takes the socket over, which is the only sign of that.
    disableRenegotiation() {
      const gate = gateForWrites(this);
      const session = (gate ?? gateOf(this._parent)) && sessionOn(this);
      if (session) checkSessionWrites(session, () => (gate ? gate.mayWrite() : passesWriteChecks(this)));
      if (session && gate && !gate.isOpen) delaySession(this);
      node.disableRenegotiation.call(this);
    },
  };
  Object.assign(prototype, hooks);
}
