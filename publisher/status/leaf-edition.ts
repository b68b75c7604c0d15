import type { LeafFile, LeafSource } from '../../shared/leaves/listing.js';
import type { CrlSigner } from './memory.js';

export const CRLITE = 'leaf-crlite';
export const CRLSET_LEAVES = 'leaf-crlset';

/** What one input says of leaves. */
export interface LeafEdition extends Pick<LeafSource, 'name' | 'label' | 'kind'> {
  /** How warnings name it. Feeds store it, so it holds no path. */
  readonly about: string;
  /** Absent if it can revoke, but is no evidence that any leaf is good. */
  readonly fresh?: { readonly since: number; readonly horizon: number } | undefined;
  /** Of a CRL or a list. */
  readonly keys?: readonly string[];
  readonly filters?: { readonly contents: readonly Buffer[]; readonly beginsInFull: boolean };
  readonly crl?: {
    readonly signer: CrlSigner;
    readonly points: readonly string[] | undefined;
    /** Serial numbers that are on hold, and those whose hold it ends in so many words. */
    readonly holds: readonly string[];
    readonly released: readonly string[];
  };
}

/** Holds the files of leaf status, which are too large for the feed's memory to hold itself. */
export interface LeafFileStore {
  add(content: Buffer): LeafFile;
  get(file: LeafFile): Buffer;
}
