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

// What the paper's three stateless schemes share. They exist for comparison, under the core compiler, and
// are no part of the package's exports.

const TYPES = ['root-profile', 'root-auth', 'root-policy', 'edge', 'context-status'];

/** Four digests, a generation, a horizon, and a byte for the type and the contract modes. */
export const RECORD_BYTES = 4 * 48 + 8 + 8 + 1;

/** A stateless client knows only its pinned profile, the lineage from its baseline, and the time. */
export interface StatelessClient {
  readonly profile: Profile;
  readonly lineage: readonly CertId[];
  readonly now: number;
}

export interface Scheme {
  readonly name: string;
  issue(state: ClosureState, lineage: readonly CertId[], key: SigningKey): Uint8Array;
  /** Throws a `SchemeRefusal` unless the lineage is authorized. */
  verify(object: Uint8Array, verifier: StatelessClient): void;
}

export class SchemeRefusal extends Error {
  readonly code: 'malformed' | 'not-authentic' | 'wrong-lineage' | 'horizon-expired' | 'value-refused';

  constructor(code: SchemeRefusal['code']) {
    super(code);
    this.code = code;
  }
}

export function readerOf(object: Uint8Array): Reader {
  return new Reader(object, () => new SchemeRefusal('malformed'));
}

export function writeUint64(writer: Writer, value: number): Writer {
  return writer.uint(0, 2).uint(value, 6);
}

export function encodeRecord(state: ClosureState, stream: Stream): Buffer {
  const record = resolveRecord(
    state.view,
    state.records.get(streamRef(state.view, stream))!,
    state.snapshot.sources,
  );
  const modes = record.contracts.reduce((bits, contract) => bits | (1 << CONTRACTS.indexOf(contract)), 0);
  const writer = new Writer().hex(record.streamId).hex(hash('CONTEXT-ID', stream.context));
  writer
    .uint((TYPES.indexOf(stream.type) << 3) | modes, 1)
    .hex(record.valueDigest)
    .hex(record.evidence);
  return writeUint64(writeUint64(writer, record.generation), record.horizon).finish();
}

export function recordsOf(state: ClosureState, lineage: readonly CertId[]): Buffer[] {
  return compile(lineage).map((stream) => encodeRecord(state, stream));
}

/** The last step of each scheme: authentic records must be this lineage's, current, and good. */
export function checkRecords(
  records: readonly Uint8Array[],
  { profile, lineage, now }: StatelessClient,
): void {
  for (const [i, stream] of compile(lineage).entries()) {
    const reader = readerOf(records[i] ?? new Uint8Array());
    const [id, , , value] = [reader.digest(), reader.digest(), reader.uint(1), reader.digest()];
    reader.take(48 + 8 + 2);
    const due =
      stream.type === 'root-profile'
        ? ({ kind: 'profile', ...profile, contractNamespace: CONTRACT_NAMESPACE } as const)
        : ({ kind: 'good' } as const);
    if (id !== streamId(profile.view, stream)) throw new SchemeRefusal('wrong-lineage');
    if (now > reader.uint(6)) throw new SchemeRefusal('horizon-expired');
    if (value !== valueDigest(due)) throw new SchemeRefusal('value-refused');
  }
}

export function signed(scheme: string, message: Uint8Array, key: SigningKey): Buffer {
  return Buffer.concat([
    message,
    ml_dsa44.sign(message, key.secretKey, { context: utf8(`lrplus-comparison/${scheme}`) }),
  ]);
}

/** Takes a message of `length` bytes and its signature, and gives the message if that verifies. */
export function takeSigned(scheme: string, reader: Reader, length: number, { publisher }: Profile): Buffer {
  const message = reader.take(length);
  const signature = reader.take(SIGNATURE_BYTES);
  if (ml_dsa44.verify(signature, message, publisher, { context: utf8(`lrplus-comparison/${scheme}`) }))
    return message;
  throw new SchemeRefusal('not-authentic');
}
