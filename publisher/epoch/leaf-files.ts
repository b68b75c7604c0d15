import { InputError } from '../../shared/base/errors.js';
import { excessIn, leafFileName } from '../../shared/leaves/listing.js';
import type { ViewLeaves } from '../status/index-leaves.js';
import type { LeafFileStore } from '../status/leaf-edition.js';

export interface LeafReport {
  readonly files: number;
  /** What a new client fetches. */
  readonly bytes: number;
  /** What a client of the epoch before fetches. */
  readonly newBytes: number;
}

/** One epoch's files of leaf status, by name. `earlier` are the names of those of the epoch before. */
export function leafFilesFor(
  view: string,
  { listed, listing }: ViewLeaves,
  store: LeafFileStore,
  earlier: readonly string[] = [],
): { files: ReadonlyMap<string, Buffer>; report?: LeafReport } {
  if (!listing) return { files: new Map() };
  const excess = excessIn(listed);
  if (excess)
    throw new InputError(`view "${view}": its leaf status is too large for clients to fetch: ${excess}`);
  const contents = listed.flatMap((source) =>
    source.files.map((file) => [file.digest, store.get(file)] as const),
  );
  const files = new Map([listing, ...contents].map(([digest, content]) => [leafFileName(digest), content]));
  const bytesBut = (known: ReadonlySet<string>): number =>
    [...files].reduce((sum, [name, { length }]) => sum + (known.has(name) ? 0 : length), 0);
  return {
    files,
    report: { files: files.size, bytes: bytesBut(new Set()), newBytes: bytesBut(new Set(earlier)) },
  };
}
