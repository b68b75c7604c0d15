import { OverBudget } from '../certs/path/budget.js';
import { Rejection } from '../shared/base/errors.js';
import type { EarlySocket } from './connection/early-socket.js';
import { PendingConnection, type VerifiedSocket } from './connection/pending-connection.js';
import { isRegisteredElsewhere } from './connection/registered.js';
import type { ConnectionTarget } from './connection/target.js';
import { throughProxy } from './connection/tunnel.js';
import { contextOf, type InstalledState } from './installed-state.js';
import { CONNECT_OPTIONS, type ConnectOptions, resolveTarget, warnOfUnsupported } from './options.js';

/** Returns the target for a second handshake if one could succeed where the first was refused, or else undefined. */
function retryTarget(
  error: unknown,
  pending: PendingConnection,
  target: ConnectionTarget,
): ConnectionTarget | undefined {
  // A socket that the caller supplied cannot be used for a second handshake.
  if (!(error instanceof Rejection) || target.socket) return undefined;
  // The origin resumed the session but now selects another chain, which only a full handshake shows. The failed attempt
  // has already dropped the ticket.
  if (pending.resumed && error.code === 'terminal-mismatch') return target;
  // The installed intermediates give more paths than the budget allows, so ask the origin for its chain.
  if (target.leafOnly && error instanceof OverBudget) return { ...target, leafOnly: false };
  // A server without LR+ may abort the handshake if it supports none of the offered ALPN tokens.
  if (!pending.handshakeDone && error.code === 'no-selector' && target.fallback)
    return { ...target, mode: 'derived' };
  // The origin sent only the certificates that its catalog needs. An ordinary handshake gets all of them.
  if (pending.derivedFromCatalog && error.code !== 'clock-behind') return { ...target, mode: 'derived' };
  return undefined;
}

/**
 * Whether to ask the origin to omit its intermediates. They are still needed if OpenSSL must check the chain against
 * the caller's own `ca`, or if `register` verifies the connection against another state folder.
 */
function wantsLeafOnly({ mode, tls }: ConnectionTarget, { context, folder }: InstalledState): boolean {
  if (mode === 'derived' || tls.hasOwnTrust) return false;
  return context.verifier.live.inForce.intermediates !== undefined && !isRegisteredElsewhere(folder);
}

/** @internal `connect` without the warning about unsupported options, which each HTTP adapter gives itself. */
export async function openConnection(options: ConnectOptions): Promise<VerifiedSocket | EarlySocket> {
  const context = contextOf(options.state);
  const resolved = resolveTarget(options);
  context.verifier.live.current();
  const target = { ...resolved, leafOnly: wantsLeafOnly(resolved, options.state) };
  const { proxy } = target;
  options.signal?.throwIfAborted();
  const pending = new PendingConnection(proxy ? await throughProxy(target, proxy) : target, context);
  try {
    return await pending.run();
  } catch (error) {
    const retry = retryTarget(error, pending, target);
    if (!retry) throw error;
    return new PendingConnection(proxy ? await throughProxy(retry, proxy) : retry, context).run();
  }
}

/**
 * Opens a TLS connection and resolves once its lineage (the CA path behind the server's certificate) is verified.
 * Rejects with a `Rejection`, whose `code` is the reason, if the connection is refused; with an `InputError` if the
 * options are invalid or no connection could be made; or with the error from your own `ca` or `checkServerIdentity`.
 * If the lineage is later revoked or the state expires, the socket is destroyed with a `Rejection`.
 */
export function connect(
  options: ConnectOptions & { readonly early?: false | undefined },
): Promise<VerifiedSocket>;
export function connect(options: ConnectOptions): Promise<VerifiedSocket | EarlySocket>;
export async function connect(options: ConnectOptions): Promise<VerifiedSocket | EarlySocket> {
  warnOfUnsupported('connect', options, CONNECT_OPTIONS);
  return openConnection(options);
}
