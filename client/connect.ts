import { OverBudget } from '../certs/path/budget.js';
import { Rejection } from '../shared/base/errors.js';
import type { EarlySocket } from './connection/early-socket.js';
import { PendingConnection, type VerifiedSocket } from './connection/pending-connection.js';
import { isJudgedElsewhere } from './connection/registered.js';
import type { ConnectionTarget } from './connection/target.js';
import { throughProxy } from './connection/tunnel.js';
import { contextOf, type InstalledState } from './installed-state.js';
import { CONNECT_OPTIONS, type ConnectOptions, resolveTarget, warnOfOthers } from './options.js';

/** The refusals that say nothing about the origin's other lineages, and call for a new handshake. */
function secondChance(
  error: unknown,
  pending: PendingConnection,
  target: ConnectionTarget,
): ConnectionTarget | undefined {
  // A socket that the caller gave is spent.
  if (!(error instanceof Rejection) || target.socket) return undefined;
  // The origin resumed a session but has moved to a chain that only a full handshake shows. The
  // ticket is gone by now.
  if (pending.resumed && error.code === 'terminal-mismatch') return target;
  // The view has more ways up from this leaf than can be tried, and the origin knows one.
  if (target.leafOnly && error instanceof OverBudget) return { ...target, leafOnly: false };
  // A server without LR+ may abort a handshake that offers nothing else in ALPN.
  if (!pending.handshakeDone && error.code === 'no-selector' && target.fallback)
    return { ...target, mode: 'derived' };
  // A catalog comes with the certificates of its own entries, and an ordinary handshake with all.
  if (pending.derivedFromCatalog && error.code !== 'clock-behind') return { ...target, mode: 'derived' };
  return undefined;
}

/** OpenSSL, for a program's own `ca`, and `register`, with another state, need the chain on the wire. */
function needsLeafOnly({ mode, tls }: ConnectionTarget, { context, folder }: InstalledState): boolean {
  if (mode === 'derived' || tls.hasOwnTrust) return false;
  return context.verifier.live.inForce.intermediates !== undefined && !isJudgedElsewhere(folder);
}

/** @internal `connect` for the adapters, which have options of their own and warn of the rest themselves. */
export async function openConnection(options: ConnectOptions): Promise<VerifiedSocket | EarlySocket> {
  const context = contextOf(options.state);
  const asked = resolveTarget(options);
  context.verifier.live.current();
  const target = { ...asked, leafOnly: needsLeafOnly(asked, options.state) };
  const { proxy } = target;
  options.signal?.throwIfAborted();
  const pending = new PendingConnection(proxy ? await throughProxy(target, proxy) : target, context);
  try {
    return await pending.run();
  } catch (error) {
    const again = secondChance(error, pending, target);
    if (!again) throw error;
    return new PendingConnection(proxy ? await throughProxy(again, proxy) : again, context).run();
  }
}

/**
 * Opens a TLS connection and resolves once its lineage is verified. It rejects with a `Rejection`, whose
 * `code` is the reason; with an `InputError` if there was no connection to judge; or with the error of the
 * caller's own `ca` or pin. When an update or a horizon later ends the authorization, the socket is destroyed
 * with the `Rejection`.
 */
export function connect(
  options: ConnectOptions & { readonly early?: false | undefined },
): Promise<VerifiedSocket>;
export function connect(options: ConnectOptions): Promise<VerifiedSocket | EarlySocket>;
export async function connect(options: ConnectOptions): Promise<VerifiedSocket | EarlySocket> {
  warnOfOthers('connect', options, CONNECT_OPTIONS);
  return openConnection(options);
}
