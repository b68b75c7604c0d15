import { type Digest, hash, utf8 } from '../../shared/base/hash.js';
import { DAY } from '../../shared/base/limits.js';
import type { Contract } from '../../shared/state/records.js';

/** Revocation dates by key; null where the source gives none. */
export type Revocations = ReadonlyMap<string, number | null>;

/** What one status source says in one run. */
export interface Observation {
  readonly name: string;
  /** How clients name the source when they refuse. */
  readonly label: string;
  /** How warnings name it. Feeds store it, so it holds no path. */
  readonly about: string;
  readonly contract: Contract;
  /** Undefined if it can revoke but gives no evidence that anything is good. */
  readonly horizon: number | undefined;
  readonly evidence: Digest;
  /** Rises with each edition of the source, so that an older copy shows. Undefined where nothing tells. */
  readonly watermark: number | undefined;
  /** What shows that no entry is missing: a signature, our own download, an edition's date, or nothing. */
  readonly proof: 'signature' | 'download' | 'date' | 'none';
  /** How many entries an unsigned list has. */
  readonly size: number;
  /** The keys of the certificates whose status it vouches for. */
  readonly covers: readonly string[] | 'all';
  readonly revoked: Revocations;
}

/** The time of this run, and how long what it sees now may be relied on. */
export interface RunClock {
  readonly at: number;
  readonly horizon: number;
}

/** A digest of what a source says, not of how its file was saved. */
export function evidenceOf(lines: Iterable<string>): Digest {
  return hash('SOURCE-EVIDENCE', [utf8([...lines].sort().join('\n'))]);
}

/** A list may lose an entry now and then. One that loses this many was cut. */
export function isCut(before: number, after: number): boolean {
  const lost = before - after;
  return lost > after || (lost > 2 && lost > before / 10);
}

/** An edition dated so far ahead is wrong, and must not make all later ones look old. */
export function isMisdated(timestamp: number, now: number): boolean {
  return timestamp > now + 366 * DAY;
}
