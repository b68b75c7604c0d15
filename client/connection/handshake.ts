import tls from 'node:tls';
import { POST_QUANTUM_TLS } from '../../certs/tls-support.js';
import { InputError, messageOf, Rejection } from '../../shared/base/errors.js';
import type { ProfileId } from '../../shared/base/identity.js';
import { printable } from '../../shared/base/text.js';
import {
  hintToken,
  LEAF_ONLY_TOKEN,
  LRPLUS_TOKENS,
  ordinaryTokens,
  type Protocol,
} from '../../shared/wire/alpn.js';
import type { ConnectionTarget } from './target.js';

const NO_TLS_13 =
  'the server does not support TLS 1.3; lower the minimum TLS version, and set the mode or the fallback to "derived"';

/** Ordinary tokens follow the LR+ ones, so that a server without LR+ answers instead of aborting the handshake. */
function alpnTokens({ mode, protocols, alpn, leafOnly }: ConnectionTarget, profile: ProfileId): string[] {
  if (mode === 'derived') return alpn ? [...alpn] : ordinaryTokens(protocols);
  const tokens = [...protocols.map((protocol) => LRPLUS_TOKENS[protocol]), ...ordinaryTokens(protocols)];
  const leafOnlyTokens = leafOnly ? [LEAF_ONLY_TOKEN] : [];
  switch (mode) {
    case 'hint':
      return [...tokens, hintToken(profile), ...leafOnlyTokens];
    case 'catalog':
      return [...tokens, ...leafOnlyTokens];
  }
}

export function startHandshake(
  target: ConnectionTarget,
  profile: ProfileId,
  session: Buffer | undefined,
): tls.TLSSocket {
  const { host, port, name, path, noDelay = true, keepAlive, keepAliveInitialDelay } = target;
  const socket = tls.connect({
    ...target.tls.net,
    ...target.tls.socket,
    ...(target.socket ? { socket: target.socket } : path && { path }),
    // Without SNI (for an IP address), `register` and Node's sessions take the server's name from `host`.
    host: target.socket || path ? name.text : host,
    port,
    session,
    servername: name.address ? '' : name.text,
    ALPNProtocols: alpnTokens(target, profile),
  });
  if (keepAlive) socket.setKeepAlive(true, keepAliveInitialDelay);
  return socket.setNoDelay(noDelay);
}

export function notNegotiated(): Rejection {
  const advice = 'set the mode or the fallback to "derived", which works with any TLS server';
  return new Rejection('no-selector', `the origin does not speak LR+; ${advice}`);
}

/** Turns the error of a failed handshake into a `Rejection` or an `InputError`. */
function handshakeError(error: Error & { code?: string; reason?: string }, target: ConnectionTarget): Error {
  const { host, port, mode } = target;
  // The `register` hook has refused the connection.
  if (error instanceof Rejection) return error;
  if (error.code?.endsWith('NO_APPLICATION_PROTOCOL') && mode !== 'derived') return notNegotiated();
  if (error.code === 'ERR_SSL_BAD_SIGNATURE')
    return new Rejection(
      'baseline-failed',
      "the origin's handshake is not signed by the key of its certificate",
    );
  let cause = error.reason ?? messageOf(error);
  if (/PROTOCOL_VERSION|UNSUPPORTED_PROTOCOL/.test(error.code ?? ''))
    cause = target.tls.allowsOldTls ? 'the server supports none of the allowed TLS versions' : NO_TLS_13;
  else if (error.code?.endsWith('HANDSHAKE_FAILURE') && !POST_QUANTUM_TLS)
    cause += ' (if the server is post-quantum only, use Node 24)';
  const message = printable(`no TLS connection to ${host} port ${port}: ${cause}`);
  return new InputError(message, 'no-connection', { cause: error });
}

export function finishHandshake(socket: tls.TLSSocket, target: ConnectionTarget): Promise<void> {
  return new Promise((resolve, reject) => {
    const onClose = (): void => {
      const error = socket.errored ?? new Error('the connection closed');
      // If OpenSSL refused the chain under the caller's own `ca`, Node's error is passed on unchanged.
      reject(socket.authorizationError ? error : handshakeError(error, target));
    };
    socket.once('close', onClose).once('secureConnect', () => {
      socket.off('close', onClose);
      // A `secureContext` from the caller may allow older TLS versions although `minVersion` does not.
      if (target.tls.allowsOldTls || socket.getProtocol() === 'TLSv1.3') resolve();
      else reject(handshakeError(new Error(NO_TLS_13), target));
    });
  });
}

/** Returns the protocol that the server selected in ALPN, and whether the server will send an LR+ message. */
export function negotiated(
  socket: tls.TLSSocket,
  { protocols, alpn }: ConnectionTarget,
): { protocol: Protocol; lrplus: boolean } {
  const { alpnProtocol } = socket;
  if (alpn) return { protocol: 'raw', lrplus: false };
  const withLrplus = protocols.find((protocol) => LRPLUS_TOKENS[protocol] === alpnProtocol);
  if (withLrplus && socket.getProtocol() !== 'TLSv1.3')
    throw new Rejection('malformed-message', 'the origin selected LR+ without TLS 1.3');
  if (withLrplus) return { protocol: withLrplus, lrplus: true };
  // A server that selects no ALPN token may speak any protocol except HTTP/2, which requires ALPN.
  if (!alpnProtocol)
    return { protocol: protocols.find((each) => each !== 'h2') ?? 'http/1.1', lrplus: false };
  const ordinary = protocols.find((protocol) => protocol === alpnProtocol);
  if (ordinary) return { protocol: ordinary, lrplus: false };
  const token = alpnProtocol === LEAF_ONLY_TOKEN ? LEAF_ONLY_TOKEN : 'the hint';
  throw new Rejection('malformed-message', `the origin selected ${token} in ALPN, which is not a protocol`);
}

/**
 * Whether the key exchange used ML-KEM. Node 24.16 reports every classical group but nothing for ML-KEM, which later
 * releases name. A full TLS 1.3 handshake always has a group, so an empty report means ML-KEM. That does not hold for a
 * resumed handshake, which may have had no key exchange.
 */
export function isHybridKeyExchange(socket: tls.TLSSocket, postQuantum = false): boolean {
  if (postQuantum || !POST_QUANTUM_TLS) return postQuantum;
  const info: Partial<tls.EphemeralKeyInfo> | null = socket.getEphemeralKeyInfo();
  if (info === null) return false;
  if (info.type !== undefined) return /MLKEM/i.test(info.name ?? '');
  return socket.getProtocol() === 'TLSv1.3' && !socket.isSessionReused();
}
