import fs from 'node:fs';
import path from 'node:path';
import * as v from 'valibot';
import { sha256 } from '../../certs/certificate.js';
import { InputError, readOr, within } from '../../shared/base/errors.js';
import { conform, naturalSchema, parseJson } from '../../shared/base/schema.js';
import { makeFolder, readIfPresent, removeTemporaries, writeAtomically } from '../../shared/io/files.js';
import {
  checkFilter,
  encodeManifest,
  type FilterEntry,
  filterEntrySchema,
  MANIFEST_FILE,
  parseManifest,
} from '../sources/crlite-folder.js';
import { isMisdated } from '../sources/edition.js';
import { COLLECTIONS } from './reports.js';

const ATTACHMENTS = 'https://firefox-settings-attachments.cdn.mozilla.net/';

export const CRLITE_MANIFEST = path.join('crlite', MANIFEST_FILE);

export const CRLITE_RECORDS = {
  url: `${COLLECTIONS}/cert-revocations/changeset?_expected=0`,
  formerUrl: `${COLLECTIONS}/cert-revocations/records`,
};

const records = v.optional(v.array(v.looseObject({})), []);
const listSchema = v.object({ data: records, changes: records });
const recordSchema = v.object({
  id: v.string(),
  incremental: v.boolean(),
  parent: v.nullish(v.string()),
  effectiveTimestamp: naturalSchema,
  attachment: v.object({
    ...filterEntrySchema.entries,
    location: v.pipe(v.string(), v.regex(/^\w[\w-]*(\/\w[\w.-]*)*(\.\w+)*$/, 'not a plain path')),
  }),
});

type FilterRecord = v.InferOutput<typeof recordSchema>;

interface CrliteFetch {
  readonly force?: boolean | undefined;
  readonly now: () => number;
  readonly download: (url: string) => Promise<Buffer>;
}

/** Returns the newest full filter and then its deltas. Only the "default" channel has every revocation reason. */
export function chainIn(content: Buffer): FilterRecord[] {
  const { data, changes } = conform(listSchema, parseJson(content.toString()));
  const all = [...data, ...changes]
    .filter(({ channel }) => channel === 'default')
    .map((record) => conform(recordSchema, record))
    .sort((a, b) => b.effectiveTimestamp - a.effectiveTimestamp);
  const chain: FilterRecord[] = [];
  const remaining = new Set(all);
  let next = all.find(({ incremental }) => !incremental);
  if (!next) throw new InputError('the list of CRLite filters has no full filter');
  while (next) {
    chain.push(next);
    remaining.delete(next);
    next = [...remaining].find(({ incremental, parent }) => incremental && parent === chain.at(-1)!.id);
  }
  const stray = [...remaining].find(
    ({ effectiveTimestamp }) => effectiveTimestamp > chain[0]!.effectiveTimestamp,
  );
  if (stray)
    throw new InputError(
      `${stray.attachment.filename} is not linked to the newest full filter, so a delta is missing`,
    );
  if (new Set(chain.map(({ attachment }) => attachment.filename)).size < chain.length)
    throw new InputError('the list of CRLite filters has the same file name twice');
  return chain;
}

/** Downloads the filters that are missing from the folder, and only then replaces the manifest, `file`. */
export async function fetchFilters(
  file: string,
  chain: readonly FilterRecord[],
  { force, now, download }: CrliteFetch,
): Promise<{ bytes: number; entries: number }> {
  const folder = path.dirname(file);
  const stored = readIfPresent(file);
  const earlier = stored && readOr(undefined, () => parseManifest(stored));
  const generatedAt = chain.at(-1)!.effectiveTimestamp;
  if (earlier && !force && generatedAt < earlier.generatedAt && !isMisdated(earlier.generatedAt, now()))
    throw new InputError(
      'the list of CRLite filters is older than the last one; if that is right, repeat with --force',
    );
  makeFolder(folder);
  removeTemporaries(folder);
  const entries: FilterEntry[] = [];
  let bytes = 0;
  for (const { attachment } of chain) {
    const { location, ...entry } = attachment;
    entries.push(entry);
    const filterFile = path.join(folder, entry.filename);
    const existing = readIfPresent(filterFile);
    if (existing && sha256(existing) === entry.hash) continue;
    const content = await download(ATTACHMENTS + location);
    const filter = within(entry.filename, () => checkFilter(content, entry));
    writeAtomically(filterFile, filter);
    bytes += content.length;
  }
  writeAtomically(file, encodeManifest({ generatedAt, entries }));
  for (const name of fs.readdirSync(folder))
    if (/\.filter(\.delta)?$/.test(name) && !entries.some(({ filename }) => filename === name))
      fs.rmSync(path.join(folder, name), { force: true });
  return { bytes, entries: entries.length };
}
