import { type Digest, type Field, hash } from '../base/hash.js';
import { byKey } from '../base/text.js';

/** A subtree of at most this many entries is one bucket. Changing this number changes every Merkle root. */
const BUCKET_SIZE = 32;

type Entry<K, V> = readonly [K, V];

interface Bucket<K, V> {
  readonly size: number;
  /** The bucket's entries, sorted by key. */
  readonly entries: readonly Entry<K, V>[];
  /** The `tag` of each key. A lookup scans these small numbers instead of fetching every key from memory. */
  readonly tags: readonly number[];
  digest?: Digest;
}

interface Branch<K, V> {
  readonly size: number;
  /** One child for each value of the key's next hex digit. */
  readonly children: readonly Node<K, V>[];
  digest?: Digest;
}

type Node<K, V> = Bucket<K, V> | Branch<K, V>;

const EMPTY: Bucket<never, never> = { size: 0, entries: [], tags: [] };

function digit(key: string, depth: number): number {
  const code = key.charCodeAt(depth);
  return code <= 57 ? code - 48 : code - 87;
}

function tag(key: string): number {
  return (
    (key.charCodeAt(8) << 21) ^ (key.charCodeAt(9) << 14) ^ (key.charCodeAt(10) << 7) ^ key.charCodeAt(11)
  );
}

function entriesOf<K, V>(node: Node<K, V>, into: Entry<K, V>[] = []): Entry<K, V>[] {
  if ('entries' in node) into.push(...node.entries);
  else for (const child of node.children) entriesOf(child, into);
  return into;
}

function split<E extends Entry<string, unknown>>(entries: readonly E[], depth: number): E[][] {
  const groups = Array.from({ length: 16 }, (): E[] => []);
  for (const entry of entries) groups[digit(entry[0], depth)]!.push(entry);
  return groups;
}

function build<K extends string, V>(entries: Entry<K, V>[], depth: number): Node<K, V> {
  const size = entries.length;
  if (size === 0) return EMPTY;
  if (size <= BUCKET_SIZE)
    return { size, entries: entries.sort(byKey), tags: entries.map(([key]) => tag(key)) };
  return { size, children: split(entries, depth).map((group) => build(group, depth + 1)) };
}

function change<K extends string, V>(
  node: Node<K, V>,
  edits: Entry<K, V | null>[],
  depth: number,
): Node<K, V> {
  if (edits.length === 0) return node;
  if ('entries' in node) {
    const kept = node.entries.filter(([key]) => !edits.some((edit) => edit[0] === key));
    const added = edits.filter((edit): edit is Entry<K, V> => edit[1] !== null);
    return build(kept.concat(added), depth);
  }
  const children = split(edits, depth).map((group, i) => change(node.children[i]!, group, depth + 1));
  const branch = { size: children.reduce((sum, child) => sum + child.size, 0), children };
  return branch.size > BUCKET_SIZE ? branch : build(entriesOf(branch), depth);
}

/**
 * An immutable map from digests to values that is also a Merkle tree. Its shape depends only on its
 * keys, so equal content has an equal root. A change copies and rehashes only the nodes on the path to its key.
 */
export class Trie<K extends Digest, V> {
  readonly #root: Node<K, V>;

  private constructor(root: Node<K, V>) {
    this.#root = root;
  }

  static empty<K extends Digest, V>(): Trie<K, V> {
    return new Trie<K, V>(EMPTY);
  }

  get size(): number {
    return this.#root.size;
  }

  #descend(key: string): Node<K, V> {
    let node = this.#root;
    for (let depth = 0; depth < key.length && 'children' in node; depth++) {
      node = node.children[digit(key, depth)]!;
    }
    return node;
  }

  get(key: K): V | undefined {
    const { entries, tags } = this.#descend(key) as Bucket<K, V>;
    const wanted = tag(key);
    for (let i = 0; i < tags.length; i++)
      if (tags[i] === wanted && entries[i]![0] === key) return entries[i]![1];
    return undefined;
  }

  keysStartingWith(prefix: string): K[] {
    return entriesOf(this.#descend(prefix)).flatMap(([key]) => (key.startsWith(prefix) ? [key] : []));
  }

  /** Returns all entries in key order. */
  entries(): Entry<K, V>[] {
    return entriesOf(this.#root);
  }

  /** Returns a copy with `edits` applied; null removes a key. */
  with(edits: ReadonlyMap<K, V | null>): Trie<K, V> {
    return new Trie(change(this.#root, [...edits], 0));
  }

  /** Computes the Merkle root. Nodes cache their digests, so a trie and its copies must all use the same `commit`. */
  root(commit: (value: V) => Digest): Digest {
    const hashNode = (node: Node<K, V>): Digest => {
      if ('children' in node) return hash('TRIE-BRANCH', node.children.map(digestOf));
      const fields: Field[] = [];
      for (const [key, value] of node.entries) fields.push(key, commit(value));
      return hash('TRIE-BUCKET', fields);
    };
    const digestOf = (node: Node<K, V>): Digest => {
      node.digest ??= hashNode(node);
      return node.digest;
    };
    return digestOf(this.#root);
  }
}
