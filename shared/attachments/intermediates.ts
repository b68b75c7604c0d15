import zlib from 'node:zlib';
import { Reader, Writer } from '../base/bytes.js';
import { UpdateError } from '../base/errors.js';
import { certId } from '../base/identity.js';
import { LIMITS } from '../base/limits.js';
import { openContainer, startContainer } from '../update/container.js';
import type { AttachmentKind, Parts } from './attachment.js';
import { readCertificateList } from './roots.js';

export function encodeIntermediates(certificates: readonly Uint8Array[]): Buffer {
  const writer = new Writer();
  const plain = writer.list(certificates, (der) => writer.blob(der)).finish();
  const packed = zlib.brotliCompressSync(plain, { params: { [zlib.constants.BROTLI_PARAM_QUALITY]: 2 } });
  return startContainer('intermediates').blob(packed).finish();
}

function malformed(problem: string): UpdateError {
  return new UpdateError('malformed-update', `the file of intermediates is malformed: ${problem}`);
}

function decompress(packed: Uint8Array): Buffer {
  try {
    return zlib.brotliDecompressSync(packed, { maxOutputLength: LIMITS.intermediatesBytes });
  } catch {
    throw malformed('it is damaged, or does not decompress within the limit on its size');
  }
}

export function parseIntermediates(file: Uint8Array): Buffer[] {
  const { reader } = openContainer(file, ['intermediates'], malformed);
  const packed = reader.blob();
  reader.end();
  return readCertificateList(new Reader(decompress(packed), malformed));
}

/** A view's intermediates, and any of its roots that also has an issuer. A client that holds them needs only a leaf. */
export const INTERMEDIATES: AttachmentKind<Parts> = {
  label: 'intermediates',
  prefix: 'intermediates',
  isEssential: false,
  isForOrigins: false,
  keptWith: 'head',
  fetchAdvice: 'if the publisher is too old to carry intermediates, sync with --no-intermediates',
  bundle: {
    hashLabel: 'INTERMEDIATE-SET',
    isOrdered: false,
    isIncremental: true,
    maxContentBytes: LIMITS.intermediatesBytes,
    encode: encodeIntermediates,
    decode: parseIntermediates,
  },
  digestOf: certId,
  partsOf: ({ certificates }) =>
    certificates.entries().flatMap(([digest, { node }]) => (node.parents.length > 0 ? { digest } : [])),
  open: (parts) => parts,
};
