import path from 'node:path';
import * as v from 'valibot';
import { sha256 } from '../../certs/certificate.js';
import { decodeText } from '../../certs/files/text.js';
import { within } from '../../shared/base/errors.js';
import { conform, parseJson } from '../../shared/base/schema.js';
import { formatTime, parseTime } from '../../shared/base/time.js';
import { readFile, readIfPresent, writeAtomically } from '../../shared/io/files.js';

const FORMAT = 'lrplus-fetched/1';
const recordSchema = v.object({ format: v.literal(FORMAT), sha256: v.string(), fetchedAt: v.string() });

function recordFile(file: string): string {
  return path.join(path.dirname(file), `.${path.basename(file)}.fetched`);
}

/** Notes beside a downloaded file when it was fetched, since the reports carry no date of their own. */
export function recordFetch(file: string, content: Uint8Array, at: number): void {
  writeAtomically(
    recordFile(file),
    `${JSON.stringify({ format: FORMAT, sha256: sha256(content), fetchedAt: formatTime(at) })}\n`,
  );
}

/** When `fetch-sources` downloaded this very content, if it did. */
export function fetchedAt(file: string): number | undefined {
  const bytes = readIfPresent(recordFile(file), 4096);
  if (!bytes) return undefined;
  return within(recordFile(file), () => {
    const record = conform(recordSchema, parseJson(decodeText(bytes)));
    return record.sha256 === sha256(readFile(file)) ? parseTime(record.fetchedAt) : undefined;
  });
}
