import type { Certificate } from '../../certs/certificate.js';
import { questionAbout } from '../../certs/leaf-question.js';
import { encodeKeySet, KEY_BYTES, KeySet, leafKey } from '../../shared/leaves/key-set.js';
import { type LeafFile, malformedLeafFile } from '../../shared/leaves/listing.js';
import { isSpokenFor } from './issuers.js';
import type { LeafFileStore } from './leaf-edition.js';
import type { LeafMemory } from './memory.js';

// The keys of a source lie in files that never change, so a client fetches only what each run adds.

const MAX_FILES = 32;
const MAX_KEYS = 2_000_000;

function open(files: readonly LeafFile[], store: LeafFileStore): KeySet[] {
  return files.map((file) => new KeySet(store.get(file), malformedLeafFile));
}

/** Joins the last files once there are many. A file joins only as much again, so each key is fetched few times. */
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

/** Listing a key again undoes its lift. */
export function withKeys(source: LeafMemory, keys: ReadonlySet<string>, store: LeafFileStore): LeafMemory {
  const sets = open(source.files, store);
  const files = [...source.files];
  const added = [...keys].filter((key) => !sets.some((set) => set.has(key)));
  while (added.length > 0) files.push(store.add(encodeKeySet(added.splice(0, MAX_KEYS))));
  return { ...source, files: compacted(files, store), lifted: source.lifted.filter((key) => !keys.has(key)) };
}

/** A function that tells whether a source revokes a key. */
export function listedBy(
  { kind, files, lifted }: LeafMemory,
  store: LeafFileStore,
): (key: string) => boolean {
  const sets = kind === 'filters' ? [] : open(files, store);
  const ended = new Set(lifted);
  return (key) => !ended.has(key) && sets.some((set) => set.has(key));
}

/** The keys by which a source would name a certificate. */
export function keysIn(
  { signer }: LeafMemory,
  certificate: Certificate,
  issuer: Certificate | undefined,
): readonly string[] {
  if (!signer)
    return issuer
      ? questionAbout(certificate, issuer).forLists()
      : [leafKey.certificate(certificate.fingerprint)];
  return issuer && isSpokenFor(signer, issuer) ? [leafKey.serial(certificate.serial.toString('hex'))] : [];
}
