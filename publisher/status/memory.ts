import * as v from 'valibot';
import { digestSchema, naturalSchema } from '../../shared/base/schema.js';
import { LEAF_SOURCE_KINDS } from '../../shared/leaves/listing.js';
import { CONTRACTS } from '../../shared/state/records.js';
import { NO_POLICY, policySchema } from '../sources/policy.js';

/** The source that holds the operator's own certificates and fingerprints. */
export const OPERATOR = 'operator';

export const OLDER = 'is older than the edition seen before';

/** A feed's runs are numbered from 1. Their order, not the clock's, says whether a lift or a listing came last. */
const runSchema = naturalSchema;
const texts = v.array(v.string());

export const sourceSchema = v.object({
  name: v.string(),
  label: v.string(),
  about: v.string(),
  contract: v.picklist(CONTRACTS),
  horizon: naturalSchema,
  evidence: digestSchema(),
  watermark: naturalSchema,
  size: naturalSchema,
  /** The last run that took a whole edition of it; 0 if none has since it was added or retired. */
  renewedIn: runSchema,
  covers: v.union([v.literal('all'), texts]),
  /** What it has stopped covering: each key with the last horizon that it earned. */
  unlisted: v.array(v.tuple([v.string(), naturalSchema])),
  /** Each key that it ever listed, with its date and the last run that listed it. */
  revoked: v.array(v.tuple([v.string(), v.nullable(naturalSchema), runSchema])),
});

/** Who a CRL's signer speaks for: CAs of its name that have one of `keys`, or descend from one of `roots`. */
const signerSchema = v.object({ authority: v.string(), name: v.string(), keys: texts, roots: texts });

const leafSourceSchema = v.object({
  ...v.pick(sourceSchema, ['name', 'label', 'about']).entries,
  kind: v.picklist(LEAF_SOURCE_KINDS),
  /** Null for a source that only revokes, or is retired. */
  horizon: v.nullable(naturalSchema),
  watermark: naturalSchema,
  files: v.array(v.object({ digest: digestSchema(), bytes: naturalSchema, checksum: naturalSchema })),
  lifted: texts,
  /** The serial numbers that its newest edition has on hold. */
  holds: texts,
  signer: v.optional(signerSchema),
  points: v.optional(texts),
});

const memorySchema = v.object({
  sources: v.array(sourceSchema),
  /** Certificate keys, each with the last run that lifted it. */
  lifts: v.array(v.tuple([v.string(), runSchema])),
  /** For each fingerprint named here, a digest of what its issuer signed, where we have seen the certificate. */
  contents: v.array(v.tuple([v.string(), v.string()])),
  signers: v.array(signerSchema),
  policy: policySchema,
  leaves: v.optional(v.array(leafSourceSchema), []),
});

export const feedMemorySchema = v.object({
  run: runSchema,
  /** All that was given for every view. It holds for each view without one of its own, present or to come. */
  shared: memorySchema,
  /** For views that were given something alone: that, and all that is shared. */
  own: v.array(v.tuple([v.string(), memorySchema])),
  /** The state ids of the ledgers in format 1 whose content it has taken in. */
  adopted: texts,
  /** The last run that recovered the feed. A view with no epoch since may have clients that are ahead of it. */
  recoveredIn: v.optional(runSchema),
  /** Whether a lost view was dropped. A new one may then have that one's clients. */
  hasDropped: v.optional(v.boolean()),
});

export type SourceMemory = v.InferOutput<typeof sourceSchema>;
export type LeafMemory = v.InferOutput<typeof leafSourceSchema>;
export type CrlSigner = v.InferOutput<typeof signerSchema>;
/** All that a view was ever told. It does not depend on which certificates the view holds. */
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

/** The memory of a view, or with none named the shared one. */
export function memoryOf({ shared, own }: FeedMemory, view: string | undefined): Memory {
  return own.find(([name]) => name === view)?.[1] ?? shared;
}

/** A view's memory is kept only while it differs from the shared one. */
export function compacted(memory: FeedMemory): FeedMemory {
  const shared = JSON.stringify(memory.shared);
  return { ...memory, own: memory.own.filter(([, own]) => JSON.stringify(own) !== shared) };
}

/** The keys of the single certificates that a source covers: none if it covers all. */
export function coveredKeys({ covers }: { readonly covers: readonly string[] | 'all' }): readonly string[] {
  return covers === 'all' ? [] : covers;
}

/** Keys, and for leaves the digests of their files. */
export function revocationsIn({ sources, leaves }: Memory): string[] {
  return [
    ...sources.flatMap(({ revoked }) => revoked.map(([key]) => key)),
    ...leaves.flatMap(({ files }) => files.map(({ digest }) => digest)),
  ];
}

export function restrictionsIn({ policy: { denyEdges, distrust, rootPolicies } }: Memory): string[] {
  return [...denyEdges, ...distrust, ...rootPolicies].map((rule) => JSON.stringify(rule));
}

/** All that makes clients refuse, as text to compare. */
export function rulesIn(memory: Memory): string[] {
  return [...revocationsIn(memory), ...restrictionsIn(memory)];
}
