import { Certificate } from '../../certs/certificate.js';
import { NoTrustedRoot, WrongName } from '../../certs/path/build.js';
import { codeOf, InputError, readOr, Rejection } from '../../shared/base/errors.js';
import { printable } from '../../shared/base/text.js';
import type { Peer } from './peer.js';

const ONLY_THE_VIEW =
  "lrplus trusts only the view's roots, which replace Node's roots and NODE_EXTRA_CA_CERTS, " +
  'and neither a "ca" option nor "rejectUnauthorized: false" changes that';

/** A certificate that does not parse is refused for that reason, and gets no advice. */
function isSelfSigned(der: Uint8Array): boolean {
  return readOr(false, () => {
    const leaf = Certificate.parse(der);
    return leaf.isSelfIssued && leaf.isSignedBy(leaf);
  });
}

function nameAdvice({ ownCheck, listedAs }: Peer): string | undefined {
  const listing = `list ${printable(listedAs, 253)} in LRPLUS_OWN_NAME_CHECK`;
  switch (ownCheck) {
    case 'absent':
      return `set "servername" to a name that the certificate has, or pass a checkServerIdentity to tls.connect and ${listing}`;
    case 'ignored':
      return `to leave the name to the program's checkServerIdentity, remove "rejectUnauthorized: false", under which Node ignores it, and ${listing}`;
    case 'unlisted':
      return `if the program's checkServerIdentity verifies the server's identity, ${listing}`;
    case 'trusted':
      return undefined;
  }
}

/** Only a failure of baseline validation gets advice, so exempting a revoked server is never suggested. */
function adviceFor(error: Rejection, peer: Peer, leaf: Uint8Array | undefined): string | undefined {
  if (error.code !== 'baseline-failed') return undefined;
  const exempting = `list ${printable(peer.host, 253)} in LRPLUS_EXEMPT`;
  if (!leaf)
    return peer.offersPsk
      ? `lrplus cannot verify a server that uses a pre-shared key, so ${exempting}`
      : undefined;
  if (isSelfSigned(leaf))
    return `the server's certificate is self-signed; ${ONLY_THE_VIEW}; for a development server, ${exempting}`;
  if (error instanceof WrongName) return nameAdvice(peer);
  if (error instanceof NoTrustedRoot)
    return `${ONLY_THE_VIEW}; if the server has a private root, add that root to the view, or ${exempting}`;
  return undefined;
}

/** Returns the refusal of a chain with the way out added to its message, if there is one. The reason code is kept. */
export function withAdvice(error: unknown, peer: Peer, leaf: Uint8Array | undefined): unknown {
  if (error instanceof Rejection) {
    const advice = adviceFor(error, peer, leaf);
    return advice ? new Rejection(error.code, `${error.message}; ${advice}`, error.selected) : error;
  }
  const hasInvalidName = codeOf(error) === 'bad-input' && peer.listedAs !== peer.host;
  const advice = hasInvalidName && nameAdvice(peer);
  return advice ? new InputError(`${(error as Error).message}; ${advice}`) : error;
}
