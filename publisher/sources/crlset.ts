import * as v from 'valibot';
import { decodeBase64 } from '../../certs/files/pem.js';
import { Reader } from '../../shared/base/bytes.js';
import { InputError } from '../../shared/base/errors.js';
import { SECOND } from '../../shared/base/limits.js';
import { conform, naturalSchema, parseJson } from '../../shared/base/schema.js';
import { LATEST_TIME } from '../../shared/base/time.js';
import { leafKey } from '../../shared/leaves/key-set.js';
import { isArchive, unpack } from './crx.js';
import { key } from './keys.js';

// Chrome's CRLSet, as net/cert/crl_set.cc reads it.

const digest = v.pipe(
  v.string(),
  v.transform((text) => decodeBase64(text)?.toString('hex') ?? ''),
  v.length(64, 'not a SHA-256 digest in base64'),
);
const digests = v.nullish(v.array(digest), []);
const headerSchema = v.object({
  Version: v.literal(0, 'this version of CRLSet is not supported'),
  ContentType: v.literal('CRLSet', 'only a full CRLSet can be read, not a delta'),
  DeltaFrom: v.optional(v.literal(0, 'only a full CRLSet can be read, not a delta')),
  Sequence: naturalSchema,
  NumParents: v.optional(naturalSchema),
  NotAfter: v.nullish(naturalSchema, 0),
  BlockedSPKIs: digests,
  // KnownInterceptionSPKIs is not read: Chrome shows a notice for those keys, but does not refuse them.
  BlockedInterceptionSPKIs: digests,
  LimitedSubjects: v.nullish(v.record(digest, v.array(digest)), {}),
});

export interface CrlSet {
  readonly sequence: number;
  readonly notAfter: number;
  readonly keys: readonly string[];
  /** The same entries, as lookup keys for leaves. A CRLSet does not say whether an entry is for a CA or a leaf. */
  readonly leafKeys: readonly string[];
}

export function isCrlSet(bytes: Buffer): boolean {
  const end = bytes.length > 2 ? 2 + bytes.readUInt16LE() : 0;
  return isArchive(bytes) || /^\{.*"ContentType"\s*:\s*"CRLSet/s.test(bytes.toString('latin1', 2, end));
}

/** Reads a CRLSet, either bare or in the CRX archive that Chrome's updater serves. */
export function readCrlSet(bytes: Buffer): CrlSet {
  const bare = isArchive(bytes) ? unpack(bytes, 'crl-set') : bytes;
  if (!bare) throw new InputError('it is an archive with no "crl-set" in it; unpack it, and give its files');
  const reader = new Reader(bare, (problem) => new InputError(`the CRLSet is damaged: ${problem}`));
  const header = conform(headerSchema, parseJson(reader.take(reader.take(2).readUInt16LE()).toString()));
  const issued: { issuer: string; serial: string }[] = [];
  let parents = 0;
  for (; reader.remaining > 0; parents++) {
    const issuer = reader.hex(32);
    for (let left = reader.take(4).readUInt32LE(); left > 0; left--)
      issued.push({ issuer, serial: reader.hex(reader.uint(1)) });
  }
  if (parents !== (header.NumParents ?? parents))
    reader.fail(`it has ${parents} issuers, and its header says ${header.NumParents}`);
  const blocked = [...header.BlockedSPKIs, ...header.BlockedInterceptionSPKIs];
  return {
    sequence: header.Sequence,
    notAfter: header.NotAfter > 0 ? Math.min(header.NotAfter * SECOND, LATEST_TIME) : Infinity,
    keys: [
      ...issued.map(({ issuer, serial }) => key.underKey(issuer, serial)),
      ...blocked.map(key.publicKey),
      ...Object.entries(header.LimitedSubjects).map(([subject, keys]) => key.limitedSubject(subject, keys)),
    ],
    leafKeys: [
      ...issued.map(({ issuer, serial }) => leafKey.issued(issuer, serial)),
      ...blocked.map(leafKey.publicKey),
    ],
  };
}
