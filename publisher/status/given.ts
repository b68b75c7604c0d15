import type { Certificate } from '../../certs/certificate.js';
import type { LeafFile } from '../../shared/leaves/listing.js';
import type { ViewGraph } from '../graph/view-graph.js';
import type { RecordsStatus } from '../sources/ccadb-records.js';
import type { CaCrl, LeafCrl } from '../sources/crl.js';
import type { CrlSet } from '../sources/crlset.js';
import type { CaEdition, Edition, RunClock } from '../sources/edition.js';
import type { ListEntry } from '../sources/fingerprint-list.js';
import type { SourceDescription } from '../sources/kinds.js';
import type { OneCrl } from '../sources/onecrl.js';
import type { Policy } from '../sources/policy.js';
import type { CrlSigner } from './memory.js';

export interface Download {
  /** When `fetch-sources` downloaded the file. Undefined if the file came some other way. */
  readonly fetched: number | undefined;
}

/** An edition of a source of leaf status. CRLite's revocations are in its `filters`, and its `revoked` is empty. */
export type LeafEdition =
  | (Edition & SourceDescription<'leaf-operator' | 'leaf-crlset'>)
  | (Edition & SourceDescription<'leaf-crlite'> & { filters: readonly Buffer[]; hasFullFilter: boolean })
  | (LeafCrl & { signer: CrlSigner });

/** What one status input says, once it has been read and checked. */
export type Statement =
  | ({ readonly kind: 'list' } & ListEntry)
  | ({ readonly kind: 'lift' } & ListEntry)
  | ({ readonly kind: 'onecrl' } & OneCrl & Download)
  | ({ readonly kind: 'ccadb' } & RecordsStatus & Download)
  | ({ readonly kind: 'crlset' } & CrlSet)
  | { readonly kind: 'crl'; readonly edition: CaCrl; readonly signer: CrlSigner }
  | { readonly kind: 'ocsp'; readonly edition: CaEdition }
  | { readonly kind: 'leaves'; readonly edition: LeafEdition };

/** A statement, with the file that it came from and the view that it is for (undefined for every view). */
export type Given = Statement & { readonly file: string; readonly view: string | undefined };

export interface StatusInputs {
  readonly given: readonly Given[];
  readonly policy: Policy | undefined;
  /** Every certificate that the run has read, by fingerprint. */
  readonly known: ReadonlyMap<string, Certificate>;
}

/** Stores the files of leaf status, which are too large for the memory file. */
export interface LeafFileStore {
  add(content: Buffer): LeafFile;
  get(file: Pick<LeafFile, 'digest'>): Buffer;
}

/** The facts about a run that are needed to merge its inputs into a memory. */
export interface MergeContext extends RunClock, Pick<StatusInputs, 'known'> {
  /** The number of this run. */
  readonly run: number;
  /** The source names given to `--retire`. */
  readonly retire: readonly string[];
  readonly graphs: readonly ViewGraph[];
  readonly store: LeafFileStore;
}

export type Of<Kind> = Given & { readonly kind: Kind };

export function ofKind<Kind extends Given['kind']>(given: readonly Given[], kind: Kind): Of<Kind>[] {
  return given.filter((each): each is Of<Kind> => each.kind === kind);
}

export function appliesTo(view: string | undefined, given: Pick<Given, 'view'>): boolean {
  return given.view === undefined || given.view === view;
}
