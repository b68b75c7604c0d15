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
  'it does not speak TLS 1.3 (in "derived" mode or that fallback, the minimum version can be lowered)';

/** Ordinary tokens follow ours, so that a server without LR+ answers instead of aborting the handshake. */
function offer({ mode, protocols, alpn, leafOnly }: ConnectionTarget, profile: ProfileId): string[] {
  if (mode === 'derived') return alpn ? [...alpn] : ordinaryTokens(protocols);
  const notes = [...(mode === 'hint' ? [hintToken(profile)] : []), ...(leafOnly ? [LEAF_ONLY_TOKEN] : [])];
  return [...protocols.map((protocol) => LRPLUS_TOKENS[protocol]), ...ordinaryTokens(protocols), ...notes];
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
    // Where no name is sent, this is what `register` and Node's sessions go by.
    host: target.socket || path ? name.text : host,
    port,
    session,
    servername: name.address ? '' : name.text,
    ALPNProtocols: offer(target, profile),
  });
  if (keepAlive) socket.setKeepAlive(true, keepAliveInitialDelay);
  return socket.setNoDelay(noDelay);
}

export function notNegotiated(): Rejection {
  return new Rejection(
    'no-selector',
    'the origin does not speak LR+; "derived" mode, or that fallback, works with any TLS server',
  );
}

function explain(
  error: Error & { code?: string; reason?: string },
  { host, port, mode, tls: { allowsOldTls } }: ConnectionTarget,
): Error {
  // From `register`.
  if (error instanceof Rejection) return error;
  if (error.code?.endsWith('NO_APPLICATION_PROTOCOL') && mode !== 'derived') return notNegotiated();
  if (error.code === 'ERR_SSL_BAD_SIGNATURE') {
    return new Rejection(
      'baseline-failed',
      "the origin's handshake is not signed by the key of its certificate",
    );
  }
  let cause = error.reason ?? messageOf(error);
  if (/PROTOCOL_VERSION|UNSUPPORTED_PROTOCOL/.test(error.code ?? ''))
    cause = allowsOldTls ? 'it speaks no version of TLS that is allowed' : NO_TLS_13;
  else if (error.code?.endsWith('HANDSHAKE_FAILURE') && !POST_QUANTUM_TLS)
    cause += ' (if it is post-quantum only, use Node 24)';
  return new InputError(printable(`no TLS connection to ${host} port ${port}: ${cause}`), 'no-connection', {
    cause: error,
  });
}

export function finishHandshake(socket: tls.TLSSocket, target: ConnectionTarget): Promise<void> {
  return new Promise((resolve, reject) => {
    const onClose = (): void => {
      const error = socket.errored ?? new Error('the connection closed');
      // A refusal by the caller's own `ca` stays as Node gives it.
      reject(socket.authorizationError ? error : explain(error, target));
    };
    socket.once('close', onClose).once('secureConnect', () => {
      socket.off('close', onClose);
      // The caller's own secure context may allow what was not asked for.
      if (target.tls.allowsOldTls || socket.getProtocol() === 'TLSv1.3') resolve();
      else reject(explain(new Error(NO_TLS_13), target));
    });
  });
}

/** What the origin's choice in ALPN means. */
export function negotiated(
  socket: tls.TLSSocket,
  { protocols, alpn }: ConnectionTarget,
): { protocol: Protocol; lrplus: boolean } {
  const { alpnProtocol } = socket;
  if (alpn) return { protocol: 'raw', lrplus: false };
  const ours = protocols.find((protocol) => LRPLUS_TOKENS[protocol] === alpnProtocol);
  if (ours && socket.getProtocol() !== 'TLSv1.3')
    throw new Rejection('malformed-message', 'the origin selected LR+ without TLS 1.3');
  if (ours) return { protocol: ours, lrplus: true };
  // With no ALPN at all a server speaks whatever it speaks, but never HTTP/2.
  const ordinary = protocols.find((protocol) =>
    alpnProtocol ? protocol === alpnProtocol : protocol !== 'h2',
  );
  if (ordinary) return { protocol: ordinary, lrplus: false };
  if (alpnProtocol)
    throw new Rejection(
      'malformed-message',
      `the origin selected ${alpnProtocol === LEAF_ONLY_TOKEN ? LEAF_ONLY_TOKEN : 'the hint'} in ALPN, which is not a protocol`,
    );
  return { protocol: 'http/1.1', lrplus: false };
}

/**
 * Node 24.16 describes every classical group and no ML-KEM one, which later releases name. A full TLS 1.3 handshake
 * always has a group, so there no description means ML-KEM; a resumed one may have had no key exchange at all.
 */
export function isHybridKeyExchange(socket: tls.TLSSocket, postQuantum = false): boolean {
  if (postQuantum || !POST_QUANTUM_TLS) return postQuantum;
  const info: Partial<tls.EphemeralKeyInfo> | null = socket.getEphemeralKeyInfo();
  if (info === null) return false;
  if (info.type !== undefined) return /MLKEM/i.test(info.name ?? '');
  return socket.getProtocol() === 'TLSv1.3' && !socket.isSessionReused();
}
