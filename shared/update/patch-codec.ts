import { Reader, sameBytes, Writer } from '../base/bytes.js';
import type { Digest } from '../base/hash.js';
import type { CertId } from '../base/identity.js';
import { LIMITS } from '../base/limits.js';
import { byKey } from '../base/text.js';
import { type GraphNode, ROLES } from '../state/graph.js';
import { type CertChange, malformedUpdate, type Patch, type Snapshot } from '../state/patch.js';
import { CONTRACTS, type Fact, factDigest, readFact, type Source, writeFact } from '../state/records.js';

// To save bytes, a patch names a certificate that the client already has by a prefix of its id. This is safe because
// the client recomputes the signed Merkle roots from the full ids.
const PREFIX_BYTES = 6;

/** What a patch does to a certificate: only refer to it, remove it, change its values, or also set its graph node. */
const ACTIONS = ['mention', 'remove', 'values', 'node'] as const;

function writeSource(writer: Writer, source: Source | null, before: Source | undefined): void {
  writer.flag(source !== null);
  if (!source) return;
  const newEvidence = source.evidence !== before?.evidence;
  writer.varint(CONTRACTS.indexOf(source.contract)).varint(source.horizon).flag(newEvidence);
  if (newEvidence) writer.hex(source.evidence);
}

function readSource(reader: Reader, before: Source | undefined): Source | null {
  if (!reader.flag()) return null;
  const contract = reader.oneOf(CONTRACTS, 'contract');
  const horizon = reader.time();
  const evidence = reader.flag() ? reader.digest() : before?.evidence;
  return { contract, horizon, evidence: evidence ?? reader.fail('a new source has no evidence digest') };
}

function writeId(writer: Writer, id: CertId, base: Snapshot): void {
  const prefix = id.slice(0, 2 * PREFIX_BYTES);
  const known = base.certificates.keysStartingWith(prefix);
  const short = known.length === 1 && known[0] === id;
  writer.flag(short).hex(short ? prefix : id);
}

function readId(reader: Reader, base: Snapshot): CertId {
  if (!reader.flag()) return reader.digest();
  const [id] = base.certificates.keysStartingWith(reader.hex(PREFIX_BYTES));
  return id ?? reader.fail('it names a certificate that is not in the state');
}

function actionOf(change: CertChange | null | undefined): (typeof ACTIONS)[number] {
  if (!change) return change === null ? 'remove' : 'mention';
  return change.node ? 'node' : 'values';
}

/** Encodes a patch as its sources, its distinct facts, its certificate ids, then each certificate's change. */
export function encodePatch(base: Snapshot, patch: Patch): Buffer {
  const mentioned = new Set(patch.certificates.keys());
  const facts = new Map<Digest, { fact: Fact; index: number }>();
  for (const [, change] of [...patch.certificates].sort(byKey)) {
    if (change?.node) for (const id of [change.node.twin, ...change.node.parents]) mentioned.add(id);
    for (const fact of change?.facts ?? []) {
      if (fact && !facts.has(factDigest(fact))) facts.set(factDigest(fact), { fact, index: facts.size + 1 });
    }
  }
  const ids = [...mentioned].sort();
  const indexOf = new Map(ids.map((id, index) => [id, index]));

  const writer = new Writer();
  writer.list([...patch.sources].sort(byKey), ([name, source]) => {
    writeSource(writer.text(name), source, base.sources.get(name));
  });
  writer.list([...facts.values()], ({ fact }) => writeFact(writer, fact));
  writer.list(ids, (id) => writeId(writer, id, base));
  for (const id of ids) {
    const change = patch.certificates.get(id);
    writer.varint(ACTIONS.indexOf(actionOf(change)));
    if (change?.node) {
      const { role, twin, parents } = change.node;
      writer.varint(ROLES.indexOf(role)).flag(twin !== id);
      if (twin !== id) writer.varint(indexOf.get(twin)!);
      writer.list(parents, (parent) => writer.varint(indexOf.get(parent)!));
    }
    if (change)
      writer.list(change.facts, (fact) => writer.varint(fact ? facts.get(factDigest(fact))!.index : 0));
  }
  return writer.finish();
}

function readNode(reader: Reader, id: CertId, ids: readonly CertId[]): GraphNode {
  const role = reader.oneOf(ROLES, 'role');
  const twin = reader.flag() ? reader.oneOf(ids, 'certificate') : id;
  const parents = reader.list(() => reader.oneOf(ids, 'certificate'));
  if (parents.some((parent, i) => i > 0 && parent <= parents[i - 1]!))
    reader.fail("a certificate's parents are out of order");
  return { role, twin, parents };
}

/** Reads the changes to the sources, with which a patch starts. */
export function readSources(reader: Reader, before: ReadonlyMap<string, Source>): Map<string, Source | null> {
  return new Map(
    reader.list(() => {
      const name = reader.text();
      return [name, readSource(reader, before.get(name))] as const;
    }),
  );
}

export function decodePatch(base: Snapshot, bytes: Uint8Array): Patch {
  const reader = new Reader(bytes, malformedUpdate);
  const sources = readSources(reader, base.sources);
  const facts = [null, ...reader.list(() => readFact(reader))];
  const ids = reader.list(() => readId(reader, base));

  const certificates = new Map<CertId, CertChange | null>();
  let records = 0;
  const readValue = (): Fact | null => {
    records++;
    return records > LIMITS.records ? reader.fail('it has too many records') : reader.oneOf(facts, 'value');
  };
  for (const id of ids) {
    const action = reader.oneOf(ACTIONS, 'action');
    switch (action) {
      case 'mention':
        break;
      case 'remove':
        certificates.set(id, null);
        break;
      case 'values':
      case 'node': {
        const node = action === 'node' ? readNode(reader, id, ids) : null;
        certificates.set(id, { node, facts: reader.list(readValue) });
      }
    }
  }
  reader.end();
  return { sources, certificates };
}

/** Like `decodePatch`, but refuses any encoding other than the one that `encodePatch` produces. */
export function decodeCanonicalPatch(base: Snapshot, bytes: Uint8Array): Patch {
  const patch = decodePatch(base, bytes);
  if (!sameBytes(encodePatch(base, patch), bytes)) throw malformedUpdate('its encoding is not canonical');
  return patch;
}
