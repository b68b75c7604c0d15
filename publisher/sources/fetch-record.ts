import fs from 'node:fs';
import path from 'node:path';
import * as v from 'valibot';
import { sha256 } from '../../certs/certificate.js';
import { decodeText } from '../../certs/files/text.js';
import { within } from '../../shared/base/errors.js';
import { conform, parseJson } from '../../shared/base/schema.js';
import { formatTime, parseTime } from '../../shared/base/time.js';
import { readFile, readIfPresent, statIfPresent, writeAtomically } from '../../shared/io/files.js';

const FORMAT = 'lrplus-fetched/1';
const copySchema = v.object({ sha256: v.string(), fetchedAt: v.string() });
const recordSchema = v.object({
  format: v.literal(FORMAT),
  ...copySchema.entries,
  replaces: v.optional(copySchema),
});

function recordFile(file: string): string {
  return path.join(path.dirname(file), `.${path.basename(file)}.fetched`);
}

function readRecord(file: string): v.InferOutput<typeof recordSchema> | undefined {
  const bytes = readIfPresent(recordFile(file), 4096);
  return bytes && within(recordFile(file), () => conform(recordSchema, parseJson(decodeText(bytes))));
}

/** When `fetch-sources` downloaded a file's current content. Undefined if it did not, or did so after `latest`. */
export function fetchedAt(link: string, latest = Infinity): number | undefined {
  // A pipe, such as a shell's <(…), has no real path.
  const file = statIfPresent(link)?.isFile() ? fs.realpathSync(link) : link;
  const record = readRecord(file);
  if (!record) return undefined;
  const timeOf = (copy: { fetchedAt: string }): number =>
    within(recordFile(file), () => parseTime(copy.fetchedAt));
  if (timeOf(record) > latest) return undefined;
  const digest = sha256(readFile(file));
  const copy = [record, record.replaces].find((each) => each?.sha256 === digest);
  return copy && timeOf(copy);
}

/**
 * Records the download time of `content` beside its file, since reports have no date of their own. Call this before
 * writing the file. The record also keeps the date of the replaced content, so a crash leaves neither undated.
 */
export function recordFetch(
  file: string,
  content: Uint8Array,
  at: number,
  replaced?: { content: Uint8Array; at: number },
): void {
  const describe = (bytes: Uint8Array, time: number): object => ({
    sha256: sha256(bytes),
    fetchedAt: formatTime(time),
  });
  const record = {
    format: FORMAT,
    ...describe(content, at),
    replaces: replaced && describe(replaced.content, replaced.at),
  };
  writeAtomically(recordFile(file), `${JSON.stringify(record)}\n`);
}
