import { ml_dsa44 } from '@noble/post-quantum/ml-dsa.js';
import { Reader, Writer } from '../../../../shared/base/bytes.js';
import { hash, utf8 } from '../../../../shared/base/hash.js';
import {
  type CertId,
  type Profile,
  type Stream,
  streamId,
  streamRef,
} from '../../../../shared/base/identity.js';
import { compile } from '../../../../shared/state/compiler.js';
import {
  CONTRACT_NAMESPACE,
  CONTRACTS,
  resolveRecord,
  valueDigest,
} from '../../../../shared/state/records.js';
import type { ClosureState } from '../../../../shared/state/state.js';
import { type SigningKey } from '../../../../shared/update/signature.js';
import { SIGNATURE_BYTES } from '../../../../shared/update/sizes.js';

// Code shared by the paper's three stateless schemes, which send signed records on every connection. The schemes
// exist only for comparison with LR+. They support only the core compiler, and the package does not export them.

const TYPES = ['root-profile', 'root-auth', 'root-policy', 'edge', 'context-status'];

/** The size of a record: four digests, a generation, a horizon, and one byte for the type and contract modes. */
export const RECORD_BYTES = 4 * 48 + 8 + 8 + 1;

/** A stateless client knows only its pinned profile, the lineage from baseline validation, and the time. */
export interface StatelessClient {
  readonly profile: Profile;
  readonly lineage: readonly CertId[];
  readonly now: number;
}

export interface Scheme {
  readonly name: string;
  /** Returns the size that the paper gives for a lineage with m dependencies. */
  readonly paperBytes: (m: number) => number;
  issue(state: ClosureState, lineage: readonly CertId[], key: SigningKey): Uint8Array;
  /** Throws a `SchemeRefusal` unless the lineage is authorized. */
  verify(message: Uint8Array, client: StatelessClient): void;
}

export class SchemeRefusal extends Error {
  readonly code: 'malformed' | 'not-authentic' | 'wrong-lineage' | 'horizon-expired' | 'value-refused';

  constructor(code: SchemeRefusal['code']) {
    super(code);
    this.code = code;
  }
}

export function readerOf(message: Uint8Array): Reader {
  return new Reader(message, () => new SchemeRefusal('malformed'));
}

export function uint64(value: number): Buffer {
  return new Writer().uint(0, 2).uint(value, 6).finish();
}

export function encodeRecord(state: ClosureState, stream: Stream): Buffer {
  const { view, records, snapshot } = state;
  const record = resolveRecord(view, records.get(streamRef(view, stream))!, snapshot.sources);
  const modes = record.contracts.reduce((bits, contract) => bits | (1 << CONTRACTS.indexOf(contract)), 0);
  const writer = new Writer().hex(record.streamId).hex(hash('CONTEXT-ID', stream.context));
  writer.uint((TYPES.indexOf(stream.type) << 3) | modes, 1);
  writer.hex(record.valueDigest).hex(record.evidence);
  return writer.bytes(uint64(record.generation)).bytes(uint64(record.horizon)).finish();
}

export function recordsOf(state: ClosureState, lineage: readonly CertId[]): Buffer[] {
  return compile(lineage).map((stream) => encodeRecord(state, stream));
}

/** Checks that records, already authenticated, belong to the client's lineage, have not expired, and authorize it. */
export function checkRecords(records: readonly Uint8Array[], client: StatelessClient): void {
  const { profile, lineage, now } = client;
  for (const [i, stream] of compile(lineage).entries()) {
    const reader = readerOf(records[i] ?? new Uint8Array());
    const id = reader.digest();
    reader.take(48 + 1); // Skips the context ID and the type.
    const value = reader.digest();
    reader.take(48 + 8 + 2); // Skips the evidence, the generation and the top two bytes of the horizon.
    const required =
      stream.type === 'root-profile'
        ? ({ kind: 'profile', ...profile, contractNamespace: CONTRACT_NAMESPACE } as const)
        : ({ kind: 'good' } as const);
    if (id !== streamId(profile.view, stream)) throw new SchemeRefusal('wrong-lineage');
    if (now > reader.uint(6)) throw new SchemeRefusal('horizon-expired');
    if (value !== valueDigest(required)) throw new SchemeRefusal('value-refused');
  }
}

const contextOf = (scheme: string): Uint8Array => utf8(`lrplus-comparison/${scheme}`);

export function signed(scheme: string, message: Uint8Array, key: SigningKey): Buffer {
  return Buffer.concat([message, ml_dsa44.sign(message, key.secretKey, { context: contextOf(scheme) })]);
}

/** Reads a message of `length` bytes and its signature, and returns the message if the signature verifies. */
export function readSigned(scheme: string, reader: Reader, length: number, { publisher }: Profile): Buffer {
  const message = reader.take(length);
  const signature = reader.take(SIGNATURE_BYTES);
  if (ml_dsa44.verify(signature, message, publisher, { context: contextOf(scheme) })) return message;
  throw new SchemeRefusal('not-authentic');
}
