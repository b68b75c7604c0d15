import { FilterQuestion } from '../shared/leaves/crlite.js';
import { leafKey } from '../shared/leaves/key-set.js';
import type { LeafQuestion } from '../shared/leaves/status.js';
import type { Certificate } from './certificate.js';
import { distributionPointsOf } from './extensions.js';
import { embeddedScts } from './sct.js';
import { fingerprintsOf } from './ecdsa-fingerprints.js';

function once<T>(make: () => T): () => T {
  let value: T | undefined;
  return () => (value ??= make());
}

/** Prepares the keys under which each kind of leaf status looks up `leaf`. `issuer` must have signed `leaf`. */
export function questionAbout(leaf: Certificate, issuer: Certificate): LeafQuestion {
  const serial = leaf.serial.toString('hex');
  const issuerKey = issuer.publicKey.fingerprint;
  return {
    issuer: issuer.id,
    forFilters: () => new FilterQuestion(Buffer.from(issuerKey, 'hex'), leaf.serial, embeddedScts(leaf)),
    forCrls: once(() => ({ key: leafKey.serial(serial), points: distributionPointsOf(leaf) })),
    forLists: once(() => [
      ...fingerprintsOf(leaf, issuer).map(leafKey.certificate),
      leafKey.issued(issuerKey, serial),
      leafKey.publicKey(leaf.publicKey.fingerprint),
    ]),
  };
}
