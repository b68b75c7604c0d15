import * as v from 'valibot';
import { asBuffer } from '../base/bytes.js';
import { InputError, UpdateError } from '../base/errors.js';
import { hash } from '../base/hash.js';
import { type CertId, certId, type StateId } from '../base/identity.js';
import { LIMITS } from '../base/limits.js';
import { conform, digestSchema, naturalSchema, parseJson } from '../base/schema.js';
import { quoted } from '../base/text.js';
import { malformedUpdate } from '../state/patch.js';
import { openContainer, startContainer } from '../update/container.js';
import { isDelegationFile } from '../update/delegation.js';
import type { EpochId } from '../update/install.js';

export const HEAD_FILE = 'head.json';
export const INDEX_FILE = 'views.json';

/** A view names a folder and a URL segment, beside the feed's `views.json`. */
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
  v.pipe(v.string(), v.check(isDelegationFile, 'not the file of a delegation')),
);

/** A head is not signed. It only says which files to fetch, and those are. */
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
  /** The file of the delegation that this epoch is signed under, and of a newer one that the next will be. */
  delegation: delegationSchema,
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

/** Names carry part of the state id, so that no cache ever holds two contents under one name. */
export function epochFile(prefix: string, { epoch, stateId }: EpochId): string {
  return `${prefix}-${epoch}-${stateId.slice(0, 16)}.lrp`;
}

export function transitionKind(from: number, to: number): 'delta' | 'range' {
  return to === from + 1 ? 'delta' : 'range';
}

export function transitionFile(from: number, to: EpochId): string {
  return epochFile(transitionKind(from, to.epoch) === 'delta' ? 'delta' : `range-${from}`, to);
}

export function rootsFile(roots: readonly CertId[]): string {
  return `roots-${hash('ROOT-SET', roots).slice(0, 16)}.lrp`;
}

/** Root certificates by id, in the order of the ids. */
export type RootCertificates = ReadonlyMap<CertId, Uint8Array>;

export function encodeRoots(roots: RootCertificates): Buffer {
  const writer = startContainer('roots');
  return writer.list([...roots.values()], (der) => writer.blob(der)).finish();
}

export function parseRoots(bytes: Uint8Array): Uint8Array[] {
  const { reader } = openContainer(bytes, ['roots'], malformedUpdate);
  const certificates = reader.list(() => {
    const der = reader.blob();
    return der.length >= 64 ? der : reader.fail('a root is too short to be a certificate');
  });
  reader.end();
  return certificates;
}

/** The file is not signed: it must hold exactly the certificates whose ids the signed state lists. */
export function decodeRoots(bytes: Uint8Array, expected: readonly CertId[]): RootCertificates {
  const certificates = parseRoots(bytes);
  if (certificates.length !== expected.length || certificates.some((der, i) => certId(der) !== expected[i])) {
    throw new UpdateError('root-mismatch', 'the file of root certificates does not match the signed state');
  }
  return new Map(expected.map((id, i) => [id, certificates[i]!]));
}
