import type { Certificate } from '../../certs/certificate.js';
import { questionAbout } from '../../certs/leaf-question.js';
import { encodeKeySet, KEY_BYTES, KeySet, leafKey } from '../../shared/leaves/key-set.js';
import {
  encodeListing,
  LEAF_STATUS,
  type LeafFile,
  type LeafSource,
  malformedLeafFile,
} from '../../shared/leaves/listing.js';
import type { Source } from '../../shared/state/records.js';
import type { ViewGraph } from '../graph/view-graph.js';
import { evidenceOf, type Revocations } from '../sources/edition.js';
import type { LeafFileStore, MergeContext } from './given.js';
import { isSignerFor } from './issuers.js';
import type { LeafMemory } from './memory.js';

// Revoked leaves are stored as lookup keys in files that never change, so a client fetches only what each run adds.

const MAX_FILES = 32;
const MAX_KEYS = 2_000_000;

function open(files: readonly LeafFile[], store: LeafFileStore): KeySet[] {
  return files.map((file) => new KeySet(store.get(file), malformedLeafFile));
}

/**
 * Joins the newest files once there are too many. A file is joined only when the files after it are together at
 * least as large, so clients fetch each key only a few times.
 */
function compacted(files: LeafFile[], store: LeafFileStore): LeafFile[] {
  if (files.length <= MAX_FILES) return files;
  const bytesFrom = (index: number): number => files.slice(index).reduce((sum, { bytes }) => sum + bytes, 0);
  const first = files.findIndex(
    ({ bytes }, i) => bytes <= bytesFrom(i + 1) && bytesFrom(i) <= MAX_KEYS * KEY_BYTES,
  );
  if (first < 0) return files;
  const keys = open(files.slice(first), store).flatMap((set) => set.keys());
  return [...files.slice(0, first), store.add(encodeKeySet(keys))];
}

/** Adds the lookup keys of revoked leaves to a source. A leaf that was lifted is revoked again. */
export function withKeys(source: LeafMemory, keys: Revocations, store: LeafFileStore): LeafMemory {
  const sets = open(source.files, store);
  const files = [...source.files];
  const added = [...keys.keys()].filter((key) => !sets.some((set) => set.has(key)));
  while (added.length > 0) files.push(store.add(encodeKeySet(added.splice(0, MAX_KEYS))));
  return { ...source, files: compacted(files, store), lifted: source.lifted.filter((key) => !keys.has(key)) };
}

/** Returns a function that says whether a source revokes a lookup key. For CRLite, it always returns false. */
export function listedBy(
  { kind, files, lifted }: LeafMemory,
  store: LeafFileStore,
): (key: string) => boolean {
  const sets = kind === 'filters' ? [] : open(files, store);
  const ignored = new Set(lifted);
  return (key) => !ignored.has(key) && sets.some((set) => set.has(key));
}

/** The lookup keys under which a source would list a certificate. */
export function keysIn(
  { signer }: LeafMemory,
  certificate: Certificate,
  issuer: Certificate | undefined,
): readonly string[] {
  if (!signer)
    return issuer
      ? questionAbout(certificate, issuer).forLists()
      : [leafKey.certificate(certificate.fingerprint)];
  return issuer && isSignerFor(signer, issuer) ? [leafKey.serial(certificate.serial.toString('hex'))] : [];
}

/**
 * Adds the listing of a view's leaf status to the store, and returns the source entries for the signed state. A CRL
 * is left out if its CA is not in the view, so that clients do not fetch it.
 */
export function indexLeaves(
  memories: readonly LeafMemory[],
  graph: ViewGraph,
  { at, horizon, store }: MergeContext,
): Map<string, Source> {
  const listed: LeafSource[] = [];
  const entries = new Map<string, Source>();
  for (const { name, label, kind, signer, points, files, lifted, horizon: own } of memories) {
    const issuers = signer
      ? [...graph].flatMap(([id, { certificate }]) => (isSignerFor(signer, certificate) ? id : []))
      : [];
    if (signer && issuers.length === 0) continue;
    listed.push({ name, label, kind, issuers, points, files, lifted });
    const evidence = evidenceOf(files.map(({ digest }) => digest));
    if (own !== null) entries.set(name, { contract: 'F', horizon: Math.min(own, at + horizon), evidence });
  }
  if (listed.length === 0) return entries;
  const { digest } = store.add(encodeListing(listed));
  return entries.set(LEAF_STATUS, { contract: 'F', horizon: at + horizon, evidence: digest });
}
