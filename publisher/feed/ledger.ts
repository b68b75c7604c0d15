import * as v from 'valibot';
import { isFileOfKind } from '../../shared/attachments/attachment.js';
import { ATTACHMENTS } from '../../shared/attachments/kinds.js';
import { InputError } from '../../shared/base/errors.js';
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
export const FOR_THE_FEED = '';

const epochSchema = v.object({
  epoch: naturalSchema,
  stateId: digestSchema<StateId>(),
  issuedAt: naturalSchema,
  profile: digestSchema<ProfileId>(),
  /** The latest horizon of this epoch and the earlier epochs of its profile. */
  until: naturalSchema,
  // The files of the epoch's attachments. Released publishers expect three kinds under fields of their own.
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

const firstLedgerSchema = v.object({
  format: v.optional(v.undefined()),
  ...epochs,
  sources: v.array(
    v.object({
      ...v.pick(sourceSchema, ['name', 'label', 'contract', 'horizon', 'evidence', 'watermark', 'covers'])
        .entries,
      revoked: v.array(v.tuple([v.string(), v.nullable(naturalSchema)])),
    }),
  ),
  policy: policySchema,
});

const memorySchema = v.object({ format: v.literal(2), ...feedMemorySchema.entries });

/** The publisher's signed record of one view's epochs. It is kept in the feed, so a publisher needs no other storage. */
export type Ledger = v.InferOutput<typeof ledgerSchema>;
/** In format 1 a ledger also held the view's sources and policy. */
export type FirstLedger = v.InferOutput<typeof firstLedgerSchema>;
export type LedgerEpoch = v.InferOutput<typeof epochSchema>;

export function attachmentFilesOf(epoch: LedgerEpoch): string[] {
  return [epoch.rootsFile, epoch.intermediatesFiles, epoch.leafFiles, epoch.otherFiles].flatMap(
    (files) => files ?? [],
  );
}

/** Sorts the names of an epoch's attachment files into the ledger's fields. */
export function attachmentFields(
  files: readonly string[],
): Pick<LedgerEpoch, 'rootsFile' | 'intermediatesFiles' | 'leafFiles' | 'otherFiles'> {
  const named = [ATTACHMENTS.roots, ATTACHMENTS.intermediates, ATTACHMENTS.leaves];
  const [roots, intermediatesFiles, leafFiles] = named.map((kind) =>
    files.filter((file) => isFileOfKind(kind, file)),
  );
  const otherFiles = files.filter((file) => !named.some((kind) => isFileOfKind(kind, file)));
  return {
    rootsFile: roots![0] ?? '',
    intermediatesFiles,
    leafFiles,
    ...(otherFiles.length > 0 && { otherFiles }),
  };
}

/** A ledger that belongs to another key or view, as opposed to a damaged one. */
export class ForeignLedger extends InputError {}

export function damagedFeed(problem: string): InputError {
  return new InputError(
    `${problem}; restore the feed from a backup if you have one, and publish with --recover unless the backup includes the last run`,
    'state-damaged',
  );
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

/** Signed content, with the delegation that it was signed under. That is undefined if the pinned key signed it. */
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
): Signed<Ledger | FirstLedger> {
  return openLedger(v.variant('format', [ledgerSchema, firstLedgerSchema]), bytes, pin, delegations);
}

export function encodeMemory(memory: FeedMemory, key: SigningKey): Buffer {
  const signed = encodeLedger({ format: 2, ...memory }, FOR_THE_FEED, key);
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
  return openLedger(memorySchema, bytes, { publisher, view: FOR_THE_FEED }, delegations);
}
