import { type Reader, Writer } from '../../../../shared/base/bytes.js';
import { type Digest, hash } from '../../../../shared/base/hash.js';
import { pathId, profileId, terminalOf } from '../../../../shared/base/identity.js';
import { compile, compileRefs } from '../../../../shared/state/compiler.js';
import { PAPER_SIZES } from '../paper.js';
import {
  checkRecords,
  encodeRecord,
  readerOf,
  readSigned,
  RECORD_BYTES,
  recordsOf,
  type Scheme,
  SchemeRefusal,
  signed,
  uint64,
} from './dependency.js';

/** The Merkle trees have the depth that a real view needs, so that proofs have a realistic size on a small PKI. */
const DEPTH = 14;
const CERTIFICATE_BYTES = 8 + 48 + 16 + 2 * 48;

class MerkleTree {
  readonly root: Digest;
  readonly #levels: { nodes: readonly Digest[]; empty: Digest }[] = [];

  constructor(leaves: readonly Digest[]) {
    if (leaves.length > 2 ** DEPTH)
      throw new RangeError(`the view is too large for Profile S, whose trees hold ${2 ** DEPTH} entries`);
    let level = { nodes: leaves, empty: hash('S-EMPTY', []) };
    while (this.#levels.length < DEPTH) {
      const { nodes, empty } = level;
      this.#levels.push(level);
      level = {
        nodes: nodes.flatMap((left, i) => (i % 2 === 0 ? hash('S-NODE', [left, nodes[i + 1] ?? empty]) : [])),
        empty: hash('S-NODE', [empty, empty]),
      };
    }
    this.root = level.nodes[0] ?? level.empty;
  }

  prove(writer: Writer, leaf: Digest): void {
    const index = this.#levels[0]!.nodes.indexOf(leaf);
    writer.uint(index, 4);
    for (const [height, { nodes, empty }] of this.#levels.entries())
      writer.hex(nodes[(index >> height) ^ 1] ?? empty);
  }
}

function checkProof(reader: Reader, leaf: Digest, root: Digest): void {
  let node = leaf;
  let index = reader.uint(4);
  for (let height = 0; height < DEPTH; height++, index >>>= 1) {
    node = hash('S-NODE', index % 2 === 0 ? [node, reader.digest()] : [reader.digest(), node]);
  }
  if (node !== root || index !== 0) throw new SchemeRefusal('not-authentic');
}

const recordLeaf = (record: Uint8Array): Digest => hash('S-RECORD', [record]);
const terminalLeaf = (check: Digest): Digest => hash('S-TERMINAL', [check]);

/** Profile S: one signed state certificate, then membership proofs for the terminal and for each record. */
export const profileS: Scheme = {
  name: 'Profile S',
  paperBytes: PAPER_SIZES.profileS,

  issue(state, lineage, key) {
    const records = new MerkleTree(
      state.records.entries().map(([, { stream }]) => recordLeaf(encodeRecord(state, stream))),
    );
    const terminals = new MerkleTree(
      state.topology.terminals.entries().map(([, { check }]) => terminalLeaf(check)),
    );
    const certificate = new Writer().hex('0401000000000000').hex(state.profile);
    certificate
      .bytes(uint64(state.epoch))
      .bytes(uint64(state.issuedAt))
      .hex(records.root)
      .hex(terminals.root);

    const writer = new Writer().bytes(signed('state', certificate.finish(), key));
    terminals.prove(writer, terminalLeaf(state.topology.terminals.get(pathId(state.view, lineage))!.check));
    for (const record of recordsOf(state, lineage)) records.prove(writer.bytes(record), recordLeaf(record));
    return writer.finish();
  },

  verify(message, client) {
    const { profile, lineage } = client;
    const reader = readerOf(message);
    const certificate = readerOf(readSigned('state', reader, CERTIFICATE_BYTES, profile));
    certificate.take(8); // Skips the header.
    if (certificate.digest() !== profileId(profile)) throw new SchemeRefusal('wrong-lineage');
    certificate.take(16); // Skips the epoch and the time of issue.
    const recordsRoot = certificate.digest();
    const terminalsRoot = certificate.digest();

    const { check } = terminalOf(pathId(profile.view, lineage), compileRefs(profile.view, lineage));
    checkProof(reader, terminalLeaf(check), terminalsRoot);
    const records = compile(lineage).map(() => {
      const record = reader.take(RECORD_BYTES);
      checkProof(reader, recordLeaf(record), recordsRoot);
      return record;
    });
    reader.end();
    checkRecords(records, client);
  },
};
