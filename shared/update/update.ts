import type { Reader } from '../base/bytes.js';
import { type Digest, hash } from '../base/hash.js';
import { configId } from '../base/identity.js';
import { malformedUpdate } from '../state/patch.js';
import type { ClosureState, Commitments, EpochNumbers } from '../state/state.js';
import { openContainer, startContainer } from './container.js';
import { publisherOf, sign, type SigningKey } from './signature.js';
import { SIGNATURE_BYTES } from './sizes.js';

export const UPDATE_KINDS = ['checkpoint', 'delta', 'range'] as const;
export type UpdateKind = (typeof UPDATE_KINDS)[number];

export type Predecessor = Pick<ClosureState, 'epoch' | 'topologyVersion' | 'stateId'>;

/** The publisher's signed claim that a view moves from state `from` to state `to`. A checkpoint has no `from`. */
interface UpdateStatement {
  readonly kind: UpdateKind;
  readonly view: string;
  readonly from: Predecessor | undefined;
  readonly to: EpochNumbers & Commitments;
}

export interface Update extends UpdateStatement {
  readonly config: Digest;
  readonly payloadDigest: Digest;
  /** The bytes that the signature covers. */
  readonly message: Uint8Array;
  readonly signature: Uint8Array;
  /** The signed message and its signature. They prove that the publisher signed state `to`, without the payload. */
  readonly attestation: Uint8Array;
  readonly payload: Uint8Array;
}

export function payloadDigest(payload: Uint8Array): Digest {
  return hash('PAYLOAD', [payload]);
}

export function signUpdate(
  { kind, view, from, to }: UpdateStatement,
  payload: Uint8Array,
  key: SigningKey,
): Buffer {
  const writer = startContainer(kind)
    .text(view)
    .hex(configId(publisherOf(key), view));
  if (from) writer.varint(from.epoch).varint(from.topologyVersion).hex(from.stateId);
  writer.varint(to.epoch).varint(to.topologyVersion).varint(to.issuedAt);
  writer.varint(to.compilerVersion).varint(to.rootSetGeneration);
  writer.hex(to.recordsRoot).hex(to.topologyRoot).hex(to.stateId).hex(payloadDigest(payload));
  return writer
    .bytes(sign(kind, writer.finish(), key))
    .bytes(payload)
    .finish();
}

function readPredecessor(reader: Reader): Predecessor {
  return { epoch: reader.varint(), topologyVersion: reader.varint(), stateId: reader.digest() };
}

/** Splits an update into its parts. It does not check the signature or decode the payload. */
export function parseUpdate(bytes: Uint8Array): Update {
  const { kind, reader } = openContainer(bytes, UPDATE_KINDS, malformedUpdate);
  return {
    kind,
    view: reader.text(),
    config: reader.digest(),
    from: kind === 'checkpoint' ? undefined : readPredecessor(reader),
    to: {
      epoch: reader.varint(),
      topologyVersion: reader.varint(),
      issuedAt: reader.time(),
      compilerVersion: reader.varint(),
      rootSetGeneration: reader.varint(),
      recordsRoot: reader.digest(),
      topologyRoot: reader.digest(),
      stateId: reader.digest(),
    },
    payloadDigest: reader.digest(),
    message: bytes.subarray(0, reader.offset),
    signature: reader.take(SIGNATURE_BYTES),
    attestation: bytes.subarray(0, reader.offset),
    payload: bytes.subarray(reader.offset),
  };
}
