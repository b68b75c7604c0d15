import * as v from 'valibot';
import { asBuffer } from '../base/bytes.js';
import { InputError, UpdateError } from '../base/errors.js';
import type { StateId } from '../base/identity.js';
import { LIMITS } from '../base/limits.js';
import { conform, digestSchema, naturalSchema, parseJson } from '../base/schema.js';
import { quoted } from '../base/text.js';
import { isDelegationFile } from '../update/delegation.js';
import type { EpochId } from '../update/install.js';

export const HEAD_FILE = 'head.json';
export const INDEX_FILE = 'views.json';

/** A view's name is also the name of its folder, which lies beside the feed's `views.json` and appears in URLs. */
export function isViewName(view: string): boolean {
  return /^[a-z0-9][\w.-]{0,63}$/i.test(view) && !/\.(json)?$/i.test(view);
}

export function checkViewName(view: string): string {
  if (isViewName(view)) return view;
  throw new InputError(
    `${quoted(view)} is not a view name: use up to 64 ASCII letters, digits, ".", "_" and "-", ` +
      'starting with a letter or digit and not ending in "." or ".json"',
  );
}

const epochSchema = v.pipe(naturalSchema, v.minValue(1));

const delegationSchema = v.optional(
  v.pipe(v.string(), v.check(isDelegationFile, 'not the name of a delegation file')),
);

/** A view's head announces its newest epoch. It is not signed, since it only names files that are. */
export const headSchema = v.object({
  format: v.literal('lrplus-head/1'),
  epoch: epochSchema,
  stateId: digestSchema<StateId>(),
  checkpointBytes: naturalSchema,
  /** `[from, bytes]` for each delta or range that ends at this epoch. */
  updates: v.array(v.tuple([epochSchema, naturalSchema])),
  /** The last epoch of each earlier profile and the time until which clients may use it, newest first. */
  earlier: v.pipe(
    v.array(v.object({ epoch: epochSchema, stateId: digestSchema<StateId>(), until: naturalSchema })),
    v.maxLength(LIMITS.earlierProfiles),
  ),
  /** The file of the delegation that this epoch is signed under. */
  delegation: delegationSchema,
  /** The file of a newer delegation, which the next epoch will be signed under. */
  nextDelegation: delegationSchema,
});

export type Head = v.InferOutput<typeof headSchema>;

const indexSchema = v.object({
  format: v.literal('lrplus-views/1'),
  views: v.pipe(v.array(v.string()), v.maxLength(LIMITS.views)),
});

function readJson<T>(file: string, bytes: Uint8Array, read: (json: unknown) => T): T {
  try {
    return read(parseJson(asBuffer(bytes).toString()));
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    throw new UpdateError('malformed-update', `the feed's ${file} is malformed: ${error.message}`);
  }
}

export function decodeHead(bytes: Uint8Array): Head {
  return readJson(HEAD_FILE, bytes, (json) => conform(headSchema, json));
}

export function encodeHead(head: Head): Buffer {
  return Buffer.from(`${JSON.stringify(head)}\n`);
}

export function decodeIndex(bytes: Uint8Array): string[] {
  return readJson(INDEX_FILE, bytes, (json) => conform(indexSchema, json).views.map(checkViewName));
}

export function encodeIndex(views: readonly string[]): Buffer {
  return Buffer.from(`${JSON.stringify({ format: 'lrplus-views/1', views })}\n`);
}

/** Names one of an epoch's files. The name includes part of the state id, so a cache never holds a stale version. */
export function epochFile(prefix: string, { epoch, stateId }: EpochId): string {
  return `${prefix}-${epoch}-${stateId.slice(0, 16)}.lrp`;
}

export function transitionKind(from: number, to: number): 'delta' | 'range' {
  return to === from + 1 ? 'delta' : 'range';
}

export function transitionFile(from: number, to: EpochId): string {
  return epochFile(transitionKind(from, to.epoch) === 'delta' ? 'delta' : `range-${from}`, to);
}
