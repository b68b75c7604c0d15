import type { Reader } from '../base/bytes.js';
import { type CertId, certId } from '../base/identity.js';
import { LIMITS } from '../base/limits.js';
import { isRoot } from '../state/graph.js';
import { malformedUpdate } from '../state/patch.js';
import { openContainer, startContainer } from '../update/container.js';
import type { AttachmentKind } from './attachment.js';

/** The DER of each root certificate, sorted by id. */
export type RootCertificates = ReadonlyMap<CertId, Buffer>;

export function encodeRoots(certificates: Iterable<Uint8Array>): Buffer {
  const writer = startContainer('roots');
  return writer.list([...certificates], (der) => writer.blob(der)).finish();
}

/** Reads a list of certificates, which must end the file. Tiny entries are refused, so a file cannot hold very many. */
export function readCertificateList(reader: Reader): Buffer[] {
  const certificates = reader.list(() => {
    const der = reader.blob();
    return der.length >= 64 ? der : reader.fail('an entry is too short to be a certificate');
  });
  reader.end();
  return certificates;
}

export function parseRoots(file: Uint8Array): Buffer[] {
  return readCertificateList(openContainer(file, ['roots'], malformedUpdate).reader);
}

/** A view's root certificates. The state holds only their ids. */
export const ROOTS: AttachmentKind<RootCertificates> = {
  label: 'root certificates',
  prefix: 'roots',
  isEssential: true,
  isForOrigins: true,
  // An origin reads old checkpoints, and needs their roots, to serve clients of earlier profiles.
  keptWith: 'checkpoint',
  bundle: {
    hashLabel: 'ROOT-SET',
    isOrdered: true,
    isIncremental: false,
    maxContentBytes: LIMITS.updateBytes,
    encode: encodeRoots,
    decode: parseRoots,
  },
  digestOf: certId,
  partsOf: ({ certificates }) =>
    certificates.entries().flatMap(([digest, { node }]) => (isRoot(node) ? { digest } : [])),
  open: (parts) => parts as RootCertificates,
};
