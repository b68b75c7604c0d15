import zlib from 'node:zlib';
import { Reader, Writer } from '../base/bytes.js';
import { UpdateError } from '../base/errors.js';
import { hash } from '../base/hash.js';
import { type CertId, certId } from '../base/identity.js';
import { LIMITS } from '../base/limits.js';
import type { Snapshot } from '../state/patch.js';
import { openContainer, startContainer } from '../update/container.js';

/** The certificates that have a parent in a view, sorted. A root can be one of them. */
export function intermediatesOf({ certificates }: Snapshot): CertId[] {
  return certificates.entries().flatMap(([id, { node }]) => (node.parents.length > 0 ? id : []));
}

/** A file is named by the certificates in it, so a client can name the one that has just what it lacks. */
export function intermediatesFile(ids: readonly CertId[]): string {
  return `intermediates-${hash('INTERMEDIATE-SET', ids).slice(0, 16)}.lrp`;
}

/** Whether a feed has a file for `some` of a view's intermediates. For more than half, the file of all serves. */
export function hasOwnFile(some: readonly CertId[], all: readonly CertId[]): boolean {
  return some.length > 0 && 2 * some.length <= all.length;
}

/** In any order. Those of one issuer compress best side by side. */
export function encodeIntermediates(certificates: readonly Uint8Array[]): Buffer {
  const writer = new Writer();
  const plain = writer.list(certificates, (der) => writer.blob(der)).finish();
  const packed = zlib.brotliCompressSync(plain, { params: { [zlib.constants.BROTLI_PARAM_QUALITY]: 2 } });
  return startContainer('intermediates').blob(packed).finish();
}

function malformed(problem: string): UpdateError {
  return new UpdateError('malformed-update', `the file of intermediates is malformed: ${problem}`);
}

function unpack(packed: Uint8Array): Buffer {
  try {
    return zlib.brotliDecompressSync(packed, { maxOutputLength: LIMITS.intermediatesBytes });
  } catch {
    throw malformed('it does not decompress within the limit');
  }
}

export function parseIntermediates(bytes: Uint8Array): Buffer[] {
  const { reader: outer } = openContainer(bytes, ['intermediates'], malformed);
  const packed = outer.blob();
  outer.end();
  const reader = new Reader(unpack(packed), malformed);
  const certificates = reader.list(() => {
    const der = reader.blob();
    return der.length >= 64 ? der : reader.fail('an entry is too short to be a certificate');
  });
  reader.end();
  return certificates;
}

/** The file is not signed: it must hold exactly the certificates that are expected by their ids. */
export function decodeIntermediates(bytes: Uint8Array, expected: readonly CertId[]): Map<CertId, Buffer> {
  const certificates = parseIntermediates(bytes);
  const byId = new Map(
    certificates.length === expected.length ? certificates.map((der) => [certId(der), der]) : [],
  );
  if (certificates.length === expected.length && expected.every((id) => byId.has(id))) return byId;
  throw new UpdateError('root-mismatch', 'the file of intermediates does not match the signed state');
}
