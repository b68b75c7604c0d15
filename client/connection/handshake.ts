import tls from 'node:tls';
import { HYBRID_GROUP, POST_QUANTUM_TLS, TLS_OPTIONS } from '../../certs/tls-support.js';
import { InputError, messageOf, Rejection } from '../../shared/base/errors.js';
import type { ProfileId } from '../../shared/base/identity.js';
import { printable } from '../../shared/base/text.js';
import { hintToken, LRPLUS_TOKENS, ordinaryTokens, type Protocol } from '../../shared/wire/alpn.js';
import type { ConnectionTarget } from './target.js';

const contexts = new Map<boolean, tls.SecureContext>();

/** OpenSSL gets no roots: it proves that the peer holds the leaf's key, and the rest is ours. */
function contextFor(postQuantum = false): tls.SecureContext {
  let context = contexts.get(postQuantum);
  if (!context) {
    context = tls.createSecureContext({
      ...TLS_OPTIONS,
      ca: [],
      ...(postQuantum && { ecdhCurve: HYBRID_GROUP }),
    });
    contexts.set(postQuantum, context);
  }
  return context;
}

/** Ordinary tokens follow ours, so that a server without LR+ answers instead of aborting the handshake. */
function offer({ mode, protocols }: ConnectionTarget, profile: ProfileId): string[] {
  if (mode === 'derived') return ordinaryTokens(protocols);
  const hint = mode === 'hint' ? [hintToken(profile)] : [];
  return [...protocols.map((protocol) => LRPLUS_TOKENS[protocol]), ...ordinaryTokens(protocols), ...hint];
}

export function startHandshake(
  target: ConnectionTarget,
  profile: ProfileId,
  session: Buffer | undefined,
): tls.TLSSocket {
  const { host, port, name, lookup } = target;
  const socket = tls.connect({
    host,
    port,
    lookup,
    session,
    servername: name.address ? '' : name.text,
    secureContext: contextFor(target.postQuantum),
    ALPNProtocols: offer(target, profile),
    rejectUnauthorized: false,
  });
  return socket.setNoDelay(true);
}

export function notNegotiated(): Rejection {
  return new Rejection(
    'no-selector',
    'the origin does not speak LR+; "derived" mode, or that fallback, works with any TLS 1.3 server',
  );
}

function explain(
  error: Error & { code?: string; reason?: string },
  { host, port, mode }: ConnectionTarget,
): Error {
  if (error.code?.endsWith('NO_APPLICATION_PROTOCOL') && mode !== 'derived') return notNegotiated();
  if (error.code === 'ERR_SSL_BAD_SIGNATURE') {
    return new Rejection(
      'baseline-failed',
      "the origin's handshake is not signed by the key of its certificate",
    );
  }
  let cause = error.reason ?? messageOf(error);
  if (/PROTOCOL_VERSION|UNSUPPORTED_PROTOCOL/.test(error.code ?? '')) cause = 'it does not speak TLS 1.3';
  else if (error.code?.endsWith('HANDSHAKE_FAILURE') && !POST_QUANTUM_TLS)
    cause += ' (if it is post-quantum only, use Node 24)';
  return new InputError(printable(`no TLS connection to ${host} port ${port}: ${cause}`), 'no-connection', {
    cause: error,
  });
}

export function finishHandshake(socket: tls.TLSSocket, target: ConnectionTarget): Promise<void> {
  return new Promise((resolve, reject) => {
    const onClose = (): void => reject(explain(socket.errored ?? new Error('the connection closed'), target));
    socket.once('close', onClose).once('secureConnect', () => {
      socket.off('close', onClose);
      resolve();
    });
  });
}

/** What the origin's choice in ALPN means. */
export function negotiated(
  { alpnProtocol }: tls.TLSSocket,
  { protocols }: ConnectionTarget,
): { protocol: Protocol; lrplus: boolean } {
  const ours = protocols.find((protocol) => LRPLUS_TOKENS[protocol] === alpnProtocol);
  if (ours) return { protocol: ours, lrplus: true };
  // With no ALPN at all a server speaks whatever it speaks, but never HTTP/2.
  const ordinary = protocols.find((protocol) =>
    alpnProtocol ? protocol === alpnProtocol : protocol !== 'h2',
  );
  if (ordinary) return { protocol: ordinary, lrplus: false };
  if (alpnProtocol)
    throw new Rejection('malformed-message', 'the origin selected the hint in ALPN, which is not a protocol');
  return { protocol: 'http/1.1', lrplus: false };
}

/** A Node that does not name the group gets the benefit of no doubt, unless nothing else was offered. */
export function isHybridKeyExchange(
  socket: tls.TLSSocket,
  { postQuantum = false }: ConnectionTarget,
): boolean {
  if (postQuantum || !POST_QUANTUM_TLS) return postQuantum;
  const info = socket.getEphemeralKeyInfo();
  return info !== null && 'name' in info && /MLKEM/i.test(info.name ?? '');
}
