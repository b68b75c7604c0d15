import * as v from 'valibot';
import { digestSchema, naturalSchema } from '../../shared/base/schema.js';
import { LEAF_SOURCE_KINDS } from '../../shared/leaves/listing.js';
import { CONTRACTS } from '../../shared/state/records.js';
import { NO_POLICY, policySchema } from '../sources/policy.js';

/** A feed's runs are numbered from 1. Run numbers, not times, decide whether a lift or a revocation came last. */
const runSchema = naturalSchema;
const texts = v.array(v.string());

export const sourceSchema = v.object({
  name: v.string(),
  label: v.string(),
  about: v.string(),
  contract: v.picklist(CONTRACTS),
  horizon: naturalSchema,
  evidence: digestSchema(),
  /** The date or sequence number of the last accepted edition. */
  watermark: naturalSchema,
  size: naturalSchema,
  /** The last run that accepted an edition of the source, or 0 if none has since it was added or retired. */
  renewedIn: runSchema,
  covers: v.union([v.literal('all'), texts]),
  /** The lookup key of each certificate that the source has stopped covering, with the last horizon that it had. */
  unlisted: v.array(v.tuple([v.string(), naturalSchema])),
  /** Each lookup key that the source ever revoked, with the revocation date and the last run that listed it. */
  revoked: v.array(v.tuple([v.string(), v.nullable(naturalSchema), runSchema])),
});

/** A CRL's signer. Its CRLs apply to each CA of that name that has one of the public `keys` or chains to `roots`. */
const signerSchema = v.object({ authority: v.string(), name: v.string(), keys: texts, roots: texts });

const leafSourceSchema = v.object({
  ...v.pick(sourceSchema, ['name', 'label', 'about']).entries,
  kind: v.picklist(LEAF_SOURCE_KINDS),
  /** The source's horizon. It is null for a retired source, and for one that revokes leaves without covering any. */
  horizon: v.nullable(naturalSchema),
  watermark: naturalSchema,
  files: v.array(v.object({ digest: digestSchema(), bytes: naturalSchema, checksum: naturalSchema })),
  lifted: texts,
  /** The serial numbers that the source's newest edition has on hold. */
  holds: texts,
  signer: v.optional(signerSchema),
  points: v.optional(texts),
});

const memorySchema = v.object({
  sources: v.array(sourceSchema),
  /** The lookup key of each lifted certificate, with the last run that lifted it. */
  lifts: v.array(v.tuple([v.string(), runSchema])),
  /** For each fingerprint in this memory whose certificate we have seen, a digest of the certificate's signed part. */
  contents: v.array(v.tuple([v.string(), v.string()])),
  signers: v.array(signerSchema),
  policy: policySchema,
  leaves: v.optional(v.array(leafSourceSchema), []),
});

export const feedMemorySchema = v.object({
  run: runSchema,
  /** The inputs that were given for every view. A view that is not in `own` uses these, even if it is added later. */
  shared: memorySchema,
  /** The memories of the views that have had inputs of their own. Each includes the shared inputs too. */
  own: v.array(v.tuple([v.string(), memorySchema])),
  /** The state ids of the format 1 ledgers that have already been migrated into this memory. */
  adopted: texts,
  /** The last run with `--recover`. A view that has not been published since then still needs a recovery epoch. */
  recoveredIn: v.optional(runSchema),
  /** Whether a view with lost files was ever dropped. If so, a view that looks new may already have clients. */
  hasDropped: v.optional(v.boolean()),
});

export type SourceMemory = v.InferOutput<typeof sourceSchema>;
export type LeafMemory = v.InferOutput<typeof leafSourceSchema>;
export type CrlSigner = v.InferOutput<typeof signerSchema>;
/** All status and policy that a view was ever given, whichever certificates the view holds now. */
export type Memory = v.InferOutput<typeof memorySchema>;
export type FeedMemory = v.InferOutput<typeof feedMemorySchema>;

export const NO_MEMORY: Memory = {
  sources: [],
  lifts: [],
  contents: [],
  signers: [],
  policy: NO_POLICY,
  leaves: [],
};

export const NEW_FEED: FeedMemory = { run: 0, shared: NO_MEMORY, own: [], adopted: [] };

/** The memory of a view, or the shared memory if `view` is undefined. */
export function memoryOf({ shared, own }: FeedMemory, view: string | undefined): Memory {
  return own.find(([name]) => name === view)?.[1] ?? shared;
}

export function memoriesIn({ shared, own }: FeedMemory): Memory[] {
  return [shared, ...own.map(([, memory]) => memory)];
}

/** Drops each view's own memory if it equals the shared memory. */
export function compacted(memory: FeedMemory): FeedMemory {
  const shared = JSON.stringify(memory.shared);
  return { ...memory, own: memory.own.filter(([, own]) => JSON.stringify(own) !== shared) };
}

/** The lookup keys that a source covers individually. The list is empty for a source that covers every certificate. */
export function coveredKeys({ covers }: { readonly covers: readonly string[] | 'all' }): readonly string[] {
  return covers === 'all' ? [] : covers;
}

/** Lists a memory's revocations as strings that can be compared: lookup keys for CAs, and file digests for leaves. */
export function revocationsIn({ sources, leaves }: Memory): string[] {
  return [
    ...sources.flatMap(({ revoked }) => revoked.map(([key]) => key)),
    ...leaves.flatMap(({ files }) => files.map(({ digest }) => digest)),
  ];
}

export function restrictionsIn({ policy: { denyEdges, distrust, rootPolicies } }: Memory): string[] {
  return [...denyEdges, ...distrust, ...rootPolicies].map((rule) => JSON.stringify(rule));
}

/** A memory's revocations and policy restrictions, as text to compare. */
export function rulesIn(memory: Memory): string[] {
  return [...revocationsIn(memory), ...restrictionsIn(memory)];
}
