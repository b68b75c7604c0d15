import { type Digest, hash, utf8 } from './hash.js';

export type CertId = Digest<'cert'>;
export type PathId = Digest<'path'>;
export type StreamId = Digest<'stream'>;
export type Ref = Digest<'ref'>;
export type ProfileId = Digest<'profile'>;
export type StateId = Digest<'state'>;

export type StreamType = 'root-profile' | 'root-auth' | 'root-policy' | 'edge' | 'context-status';

/** Names one fact that can change over time. `context` is `[root]` for a root, or `[child, parent]` for an edge. */
export interface Stream {
  readonly type: StreamType;
  readonly context: readonly CertId[];
}

/** The signed commitment to the exact list of refs that a lineage depends on: the paper's `(m, d, c)`. */
export interface Terminal {
  readonly count: number;
  readonly refsDigest: Digest<'refs'>;
  readonly check: Digest<'check'>;
}

export interface Profile {
  /** The raw ML-DSA-44 public key. */
  readonly publisher: Uint8Array;
  readonly view: string;
  readonly compilerVersion: number;
  readonly rootSetGeneration: number;
}

const encodings = new Map<string, Uint8Array>();

/** Encodes a name as UTF-8, with a cache: a few view and type names go into tens of thousands of hashes. */
function encoded(name: string): Uint8Array {
  if (encodings.size > 100) encodings.clear();
  return encodings.get(name) ?? encodings.set(name, utf8(name)).get(name)!;
}

export function certId(der: Uint8Array): CertId {
  return hash('CERT-ID', [der]);
}

/** `lineage` runs from the leaf's issuer to the root. */
export function pathId(view: string, lineage: readonly CertId[]): PathId {
  return hash('PATH-ID', [encoded(view), ...lineage]);
}

export function streamId(view: string, stream: Stream): StreamId {
  return hash('STREAM-ID', [encoded(stream.type), encoded(view), ...stream.context]);
}

export function streamRef(view: string, stream: Stream): Ref {
  return hash('REF', [streamId(view, stream)]);
}

export function terminalOf(path: PathId, refs: readonly Ref[]): Terminal {
  const refsDigest = hash<Digest<'refs'>>('ORDERED-REFS', refs);
  return { count: refs.length, refsDigest, check: hash('TERM-CHECK', [path, refs.length, refsDigest]) };
}

export function profileId({ publisher, view, compilerVersion, rootSetGeneration }: Profile): ProfileId {
  return hash('LRPLUS-PROFILE', [publisher, utf8(view), compilerVersion, rootSetGeneration]);
}

/** The paper's `cfg`: a hash of the format version, the pinned key and the view. */
export function configId(publisher: Uint8Array, view: string): Digest {
  return hash('CONFIG', [1, publisher, utf8(view)]);
}
