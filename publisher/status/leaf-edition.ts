import type { LeafFile } from '../../shared/leaves/listing.js';
import type { LeafCrl } from '../sources/crl.js';
import type { SourceDescription } from '../sources/kinds.js';
import type { Edition } from '../sources/edition.js';
import type { CrlSigner } from './memory.js';

/** An edition of a source of leaf status. CRLite's revocations are in its `filters`, and its `revoked` is empty. */
export type LeafEdition =
  | (Edition & SourceDescription<'leaf-operator' | 'leaf-crlset'>)
  | (Edition & SourceDescription<'leaf-crlite'> & { filters: readonly Buffer[]; hasFullFilter: boolean })
  | (LeafCrl & { signer: CrlSigner });

/** Stores the files of leaf status, which are too large for the memory file. */
export interface LeafFileStore {
  add(content: Buffer): LeafFile;
  get(file: LeafFile): Buffer;
}
