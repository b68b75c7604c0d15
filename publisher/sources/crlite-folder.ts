import path from 'node:path';
import * as v from 'valibot';
import { sha256 } from '../../certs/certificate.js';
import { decodeText } from '../../certs/files/text.js';
import { InputError, within } from '../../shared/base/errors.js';
import { LIMITS, SECOND } from '../../shared/base/limits.js';
import { conform, naturalSchema, parseUserJson } from '../../shared/base/schema.js';
import { formatTime, LATEST_TIME } from '../../shared/base/time.js';
import { readFile } from '../../shared/io/files.js';
import { Filter } from '../../shared/leaves/crlite.js';

export const MANIFEST_FILE = 'manifest.json';

export const filterEntrySchema = v.object({
  filename: v.pipe(v.string(), v.regex(/^\w[\w.-]{0,200}$/, 'not a plain file name')),
  size: v.pipe(
    naturalSchema,
    v.maxValue(LIMITS.updateBytes, `over the limit of ${LIMITS.updateBytes} bytes`),
  ),
  hash: v.pipe(v.string(), v.toLowerCase(), v.regex(/^[0-9a-f]{64}$/, 'not a SHA-256 digest')),
});
const entries = v.optional(v.array(filterEntrySchema));
const manifestSchema = v.object({
  generated_at: v.pipe(naturalSchema, v.maxValue(LATEST_TIME / SECOND, 'not a time in seconds')),
  files: entries,
  filters: entries,
});

export type FilterEntry = v.InferOutput<typeof filterEntrySchema>;

/** A CRLite manifest in the format of rustls's upki: a full filter and its deltas, in order. */
export interface Manifest {
  readonly generatedAt: number;
  readonly entries: readonly FilterEntry[];
}

export function isManifest(file: string): boolean {
  if (path.basename(file) === MANIFEST_FILE) return true;
  return /\.json$/i.test(file) && decodeText(readFile(file)).includes('"generated_at"');
}

export function parseManifest(bytes: Buffer): Manifest {
  const { generated_at, files, filters } = conform(manifestSchema, parseUserJson(decodeText(bytes)));
  const listed = [...(files ?? []), ...(filters ?? [])];
  if (listed.length === 0) throw new InputError('the manifest lists no filter');
  if (listed.reduce((sum, { size }) => sum + size, 0) > LIMITS.leafStatusBytes)
    throw new InputError(`its filters are over the limit of ${LIMITS.leafStatusBytes} bytes`);
  return { generatedAt: generated_at * SECOND, entries: listed };
}

export function encodeManifest({ generatedAt, entries: files }: Manifest): string {
  return `${JSON.stringify({ generated_at: Math.floor(generatedAt / SECOND), files }, null, 2)}\n`;
}

/** Only the file name shows that a filter is a delta. */
export function isDelta({ filename }: FilterEntry): boolean {
  return /\.(delta|stash)$/i.test(filename);
}

export function checkFilter(content: Buffer, { size, hash }: FilterEntry): Buffer {
  if (content.length !== size || sha256(content) !== hash)
    throw new InputError('it does not have the size and SHA-256 that are listed for it');
  new Filter(content, (problem) => new InputError(`the CRLite filter cannot be used: ${problem}`)).check();
  return content;
}

/** Reads every filter that a manifest lists. A missing filter is an error, since its revoked leaves would look good. */
export function readFilters(file: string, at: number): Manifest & { readonly filters: readonly Buffer[] } {
  const bytes = readFile(file);
  return within(file, () => {
    const manifest = parseManifest(bytes);
    if (manifest.generatedAt > at + LIMITS.clockSkew)
      throw new InputError(`it is dated ${formatTime(manifest.generatedAt)}, after the publishing time`);
    const filters = manifest.entries.map((entry) => {
      const content = readFile(path.join(path.dirname(file), entry.filename), LIMITS.updateBytes);
      return within(entry.filename, () => checkFilter(content, entry));
    });
    return { ...manifest, filters };
  });
}
