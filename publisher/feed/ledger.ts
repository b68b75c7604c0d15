import * as v from 'valibot';
import { isFileOfKind } from '../../shared/attachments/attachment.js';
import { ATTACHMENTS } from '../../shared/attachments/kinds.js';
import { codeOf, InputError } from '../../shared/base/errors.js';
import { type Digest, hash, utf8 } from '../../shared/base/hash.js';
import { configId, type ProfileId, type StateId } from '../../shared/base/identity.js';
import { LIMITS } from '../../shared/base/limits.js';
import { conform, digestSchema, naturalSchema, parseJson } from '../../shared/base/schema.js';
import { grouped } from '../../shared/base/text.js';
import { headSchema } from '../../shared/feed/layout.js';
import type { Pin } from '../../shared/state/state.js';
import { openContainer, startContainer } from '../../shared/update/container.js';
import type { Delegation } from '../../shared/update/delegation.js';
import { isSigned, publisherOf, sign, type SigningKey } from '../../shared/update/signature.js';
import { SIGNATURE_BYTES } from '../../shared/update/sizes.js';
import { policySchema } from '../sources/policy.js';
import { type FeedMemory, feedMemorySchema, sourceSchema } from '../status/memory.js';

/** The feed's memory is signed as the ledger of a view with this name, which no view can have. */
export const MEMORY_VIEW = '';

const epochSchema = v.object({
  epoch: naturalSchema,
  stateId: digestSchema<StateId>(),
  issuedAt: naturalSchema,
  profile: digestSchema<ProfileId>(),
  /** The latest horizon of this epoch and the earlier epochs of its profile. */
  until: naturalSchema,
  // The file names of the epoch's attachments. Earlier releases read the first three fields, so those must stay.
  rootsFile: v.string(),
  intermediatesFiles: v.optional(v.array(v.string())),
  leafFiles: v.optional(v.array(v.string())),
  otherFiles: v.optional(v.array(v.string())),
  /** The file of the delegation that the epoch was signed under. */
  delegation: v.optional(v.string()),
});

const epochs = {
  head: headSchema,
  /** The epochs whose checkpoints the feed keeps, oldest first, ending with the head's. */
  history: v.array(epochSchema),
};

const ledgerSchema = v.object({
  format: v.literal(2),
  ...epochs,
  /** The number of the publishing run whose memory this epoch was made from. */
  run: naturalSchema,
});

const FORMAT_1_FIELDS = ['name', 'label', 'contract', 'horizon', 'evidence', 'watermark', 'covers'] as const;

const format1LedgerSchema = v.object({
  format: v.optional(v.undefined()),
  ...epochs,
  sources: v.array(
    v.object({
      ...v.pick(sourceSchema, FORMAT_1_FIELDS).entries,
      revoked: v.array(v.tuple([v.string(), v.nullable(naturalSchema)])),
    }),
  ),
  policy: policySchema,
});

const memorySchema = v.object({ format: v.literal(2), ...feedMemorySchema.entries });

/** The publisher's signed record of one view's epochs. It is kept in the feed, so a publisher needs no other storage. */
export type Ledger = v.InferOutput<typeof ledgerSchema>;
/** In format 1 a ledger also held the view's sources and policy. */
export type Format1Ledger = v.InferOutput<typeof format1LedgerSchema>;
export type LedgerEpoch = v.InferOutput<typeof epochSchema>;

export function attachmentFilesOf(epoch: LedgerEpoch): string[] {
  const { rootsFile, intermediatesFiles = [], leafFiles = [], otherFiles = [] } = epoch;
  return [rootsFile, ...intermediatesFiles, ...leafFiles, ...otherFiles];
}

/** Sorts the names of an epoch's attachment files into the ledger's fields. */
export function attachmentFields(
  files: readonly string[],
): Pick<LedgerEpoch, 'rootsFile' | 'intermediatesFiles' | 'leafFiles' | 'otherFiles'> {
  const { roots, intermediates, leaves } = ATTACHMENTS;
  const rootsFile = files.find((file) => isFileOfKind(roots, file))!;
  const intermediatesFiles = files.filter((file) => isFileOfKind(intermediates, file));
  const leafFiles = files.filter((file) => isFileOfKind(leaves, file));
  const named = new Set([rootsFile, ...intermediatesFiles, ...leafFiles]);
  const otherFiles = files.filter((file) => !named.has(file));
  return { rootsFile, intermediatesFiles, leafFiles, ...(otherFiles.length > 0 && { otherFiles }) };
}

/** A ledger that belongs to another key or view, as opposed to a damaged one. */
export class ForeignLedger extends InputError {}

export function damagedFeed(problem: string): InputError {
  return new InputError(
    `${problem}; restore the feed from a backup if you have one, and publish with --recover unless the backup includes the last run`,
    'state-damaged',
  );
}

/** Returns the result of `read`, or undefined if it finds the feed damaged. */
export function unlessDamaged<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (codeOf(error) === 'state-damaged') return undefined;
    throw error;
  }
}

function signedPart(config: Digest, body: Uint8Array): Uint8Array {
  return startContainer('ledger')
    .hex(config)
    .hex(hash('PAYLOAD', [body]))
    .finish();
}

export function encodeLedger(
  ledger: Ledger | v.InferOutput<typeof memorySchema>,
  view: string,
  key: SigningKey,
): Buffer {
  const config = configId(publisherOf(key), view);
  const body = utf8(JSON.stringify(ledger));
  return startContainer('ledger')
    .hex(config)
    .bytes(sign('ledger', signedPart(config, body), key))
    .bytes(body)
    .finish();
}

/** Signed content, with the delegation that it was signed under (undefined if the pinned key signed it). */
export type Signed<T> = T & { readonly signedUnder: Delegation | undefined };

function openLedger<T>(
  schema: v.GenericSchema<unknown, T>,
  bytes: Uint8Array,
  { publisher, view }: Pin,
  delegations: readonly Delegation[],
): Signed<T> {
  const damaged = (problem: string): InputError => damagedFeed(`it is damaged: ${problem}`);
  const { reader } = openContainer(bytes, ['ledger'], damaged);
  const config = reader.digest();
  const signature = reader.take(SIGNATURE_BYTES);
  const body = reader.take(reader.remaining);
  if (config !== configId(publisher, view)) {
    throw new ForeignLedger(
      'it was written with another key or for another view; use that key, have it delegate to this one, or use a new feed folder',
    );
  }
  const message = signedPart(config, body);
  const signers = [...delegations, undefined];
  const index = signers.findIndex((each) => isSigned('ledger', message, signature, publisher, each));
  if (index < 0) reader.fail('its signature does not verify');
  return { ...conform(schema, parseJson(body.toString())), signedUnder: signers[index] };
}

export function decodeLedger(
  bytes: Uint8Array,
  pin: Pin,
  delegations: readonly Delegation[] = [],
): Signed<Ledger | Format1Ledger> {
  return openLedger(v.variant('format', [ledgerSchema, format1LedgerSchema]), bytes, pin, delegations);
}

export function encodeMemory(memory: FeedMemory, key: SigningKey): Buffer {
  const signed = encodeLedger({ format: 2, ...memory }, MEMORY_VIEW, key);
  if (signed.length <= LIMITS.inputBytes) return signed;
  throw new InputError(
    `the feed has more revocations than fit in its memory file, which is limited to ${grouped(LIMITS.inputBytes)} bytes`,
  );
}

export function decodeMemory(
  bytes: Uint8Array,
  publisher: Uint8Array,
  delegations: readonly Delegation[] = [],
): Signed<FeedMemory> {
  return openLedger(memorySchema, bytes, { publisher, view: MEMORY_VIEW }, delegations);
}
