import { type Digest, hash, utf8 } from '../../shared/base/hash.js';
import { DAY } from '../../shared/base/limits.js';
import type { CaSourceKind, SourceDescription } from './kinds.js';

/** The revocation date by certificate lookup key (see keys.ts), or null where the source gives no date. */
export type Revocations = ReadonlyMap<string, number | null>;

/** One issue of a status source, such as a CRL or a report. */
export interface Edition {
  readonly name: string;
  /** When the edition expires. Undefined if it can revoke, but is no evidence that any certificate is good. */
  readonly horizon?: number | undefined;
  /** A date or sequence number that reveals an older edition. Undefined if the source has neither. */
  readonly watermark?: number | undefined;
  readonly revoked: Revocations;
}

/** An edition of a source of CA status. */
export interface CaEdition extends Edition, SourceDescription<CaSourceKind> {
  readonly evidence: Digest;
  /** What shows that no entry is missing: a signature, our own download, the edition's date, or nothing. */
  readonly proof: 'signature' | 'download' | 'date' | 'none';
  /** The number of entries, which reveals a truncated list. It is 0 for sources that need no such check. */
  readonly size: number;
  /** The lookup keys of the certificates whose status the edition reports. */
  readonly covers: readonly string[] | 'all';
}

/** Default fields for a `CaEdition` with no coverage and no evidence. */
export const NO_COVERAGE = { evidence: evidenceOf([]), proof: 'none', size: 0, covers: [] } as const;

/** The publishing time, and for how long after it clients may rely on the inputs of this run. */
export interface RunClock {
  readonly at: number;
  readonly horizon: number;
}

export function undated(keys: readonly string[]): Revocations {
  const revoked = new Map<string, null>();
  for (const key of keys) revoked.set(key, null);
  return revoked;
}

export function allRevokedIn(lists: readonly { readonly revoked: Revocations }[]): Revocations {
  return new Map(lists.flatMap(({ revoked }) => [...revoked]));
}

/** A digest of a source's entries, which does not depend on their order or on the file's format. */
export function evidenceOf(lines: Iterable<string>): Digest {
  return hash('SOURCE-EVIDENCE', [utf8([...lines].sort().join('\n'))]);
}

/** Whether a list has lost so many entries that it was probably truncated. Losing a few is normal. */
export function isTruncated(before: number, after: number): boolean {
  const lost = before - after;
  return lost > after || (lost > 2 && lost > before / 10);
}

/** An edition dated more than a year ahead is wrong, and must not make all later editions look old. */
export function isMisdated(timestamp: number, now: number): boolean {
  return timestamp > now + 366 * DAY;
}
