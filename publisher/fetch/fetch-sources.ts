import fs from 'node:fs';
import type { IncomingHttpHeaders } from 'node:http';
import path from 'node:path';
import { contentOf } from '../../certs/files/items.js';
import { InputError, readOr, UpdateError, within } from '../../shared/base/errors.js';
import { LIMITS, MINUTE, SECOND } from '../../shared/base/limits.js';
import { count, grouped, quoted } from '../../shared/base/text.js';
import { formatTime } from '../../shared/base/time.js';
import { makeFolder, readIfPresent, removeTemporaries, writeAtomically } from '../../shared/io/files.js';
import { download, parseHttpUrl, waitAskedIn } from '../../shared/io/http.js';
import { withLock } from '../../shared/io/lock.js';
import { fetchedAt, recordFetch } from '../sources/fetch-record.js';
import { isTruncated, isMisdated } from '../sources/edition.js';
import { chainIn, CRLITE_MANIFEST, CRLITE_RECORDS, fetchFilters } from './crlite.js';
import { HoldOffs } from './hold-offs.js';
import { type Edition, PEM_FOLDER, type PublicReport, publicReports } from './reports.js';

interface FetchOptions {
  readonly out: string;
  /** A base URL that replaces the scheme and host of every report's URL. */
  readonly mirror?: string | undefined;
  /** Accepts a report even if it is much smaller or older than the previous download. */
  readonly force?: boolean | undefined;
  /** Also keeps Mozilla's CRLite filters up to date, in the folder `crlite`. */
  readonly crlite?: boolean | undefined;
  readonly now?: () => number;
  readonly onProgress?: (message: string) => void;
}

interface FetchedFile {
  readonly file: string;
  readonly bytes: number;
  readonly entries: number;
}

interface FetchResult {
  readonly files: FetchedFile[];
  /** The reports that failed to download or were refused. `kept` says whether an earlier download remains. */
  readonly failures: {
    readonly file: string;
    readonly kept: boolean;
    readonly reason: (InputError | UpdateError)['code'];
    readonly message: string;
  }[];
  readonly warnings: string[];
}

interface FetchRun extends FetchOptions {
  readonly now: () => number;
  readonly signal: AbortSignal;
  readonly holdOffs: HoldOffs;
  readonly warnings: string[];
}

/** A report was not downloaded, for a reason that calls for a warning and does not fail the run. */
class SkippedReport extends InputError {}

function mirroredUrl(url: string, mirror: string | undefined): URL {
  const { pathname, search } = new URL(url);
  return parseHttpUrl(mirror ? mirror.replace(/\/$/, '') + pathname + search : url);
}

/** Returns a URL's content and the time at which it was current, or undefined if the URL is not found. */
async function get(
  url: URL,
  { now, signal, holdOffs, warnings }: FetchRun,
): Promise<{ content: Buffer; at: number } | undefined> {
  const started = now();
  let lastHeaders: IncomingHttpHeaders = {};
  const onAnswer = (headers: IncomingHttpHeaders): void => {
    lastHeaders = headers;
    holdOffs.note(url, now(), waitAskedIn(headers));
  };
  // The timeout is long because CCADB generates each report on request, which can take a minute.
  const timeout = LIMITS.fetchTimeout;
  const result = await download(url, { maxBytes: LIMITS.inputBytes, timeout, signal, onAnswer });
  const { alert, age: ageHeader = '' } = lastHeaders;
  if (alert) warnings.push(`the server of ${url.href} sent a notice: ${quoted(String(alert))}`);
  // The Age header says how long a cache has held its copy.
  const age = /^\d{1,9}$/.test(ageHeader) ? Number(ageHeader) * SECOND : 0;
  return typeof result === 'string' ? undefined : { content: Buffer.from(result.bytes), at: started - age };
}

/** Returns why a new edition looks truncated or older than the earlier one, or undefined if it does not. */
function editionProblem(edition: Edition, earlier: Edition, now: number): string | undefined {
  if (isTruncated(earlier.entries, edition.entries))
    return `the report has ${count(edition.entries, 'entry', 'entries')} where the last one had ${grouped(earlier.entries)}`;
  const { timestamp = 0 } = earlier;
  const isOlder = (edition.timestamp ?? timestamp) < timestamp && !isMisdated(timestamp, now);
  return isOlder ? 'the report is older than the last one' : undefined;
}

function editionIn(report: PublicReport, content: Buffer): Edition {
  const edition = report.read(contentOf(content));
  if (edition.entries > 0 || report.mayBeEmpty) return edition;
  throw new InputError('the response is not the report, or is empty');
}

/** Downloads a report, unless its server has asked us to wait. `hasOld` is true if an earlier download exists. */
async function downloadReport(
  report: Pick<PublicReport, 'url' | 'formerUrl' | 'ifGone'>,
  hasOld: boolean,
  run: FetchRun,
): Promise<{ url: URL; content: Buffer; at: number }> {
  const url = mirroredUrl(report.url, run.mirror);
  const until = run.holdOffs.until(url);
  if (until !== undefined) {
    const message = `the server of ${url.href} asked us not to download it again before ${formatTime(until)}`;
    throw new (hasOld ? SkippedReport : InputError)(message, 'no-connection');
  }
  const former = run.mirror && report.formerUrl && mirroredUrl(report.formerUrl, run.mirror);
  const fetched = (await get(url, run)) ?? (former ? await get(former, run) : undefined);
  if (!fetched && report.ifGone) throw new SkippedReport(`${url.href} is gone; ${report.ifGone}`);
  if (!fetched) throw new InputError(`${url.href} was not found`, 'no-connection');
  return { url, ...fetched };
}

async function fetchCrlite(file: string, run: FetchRun): Promise<FetchedFile> {
  const hasOld = fs.existsSync(file);
  const { url, content } = await downloadReport(CRLITE_RECORDS, hasOld, run);
  const chain = within(url.href, () => chainIn(content));
  const downloadFilter = async (filterUrl: string): Promise<Buffer> =>
    (await downloadReport({ url: filterUrl }, hasOld, run)).content;
  return { file, ...(await fetchFilters(file, chain, { ...run, download: downloadFilter })) };
}

async function fetchReport(report: PublicReport, file: string, run: FetchRun): Promise<FetchedFile> {
  const old = readIfPresent(file);
  const { url, content, at } = await downloadReport(report, old !== undefined, run);
  const edition = within(url.href, () => editionIn(report, content));
  // If the old file has been damaged, there is no earlier edition, and any valid download replaces it.
  const earlier =
    old && !run.force && !old.equals(content) && readOr(undefined, () => editionIn(report, old));
  const problem = earlier && editionProblem(edition, earlier, at);
  if (problem) throw new InputError(`${url.href}: ${problem}; if that is right, repeat with --force`);

  const oldDate = old && fetchedAt(file);
  recordFetch(file, content, at, old && oldDate !== undefined ? { content: old, at: oldDate } : undefined);
  writeAtomically(file, content);
  return { file, bytes: content.length, entries: edition.entries };
}

async function fetchAll(run: FetchRun): Promise<FetchResult> {
  const files: FetchedFile[] = [];
  const failures: FetchResult['failures'] = [];
  const reports = publicReports(run.now()).map((report) => ({
    file: report.file,
    fetch: (file: string) => fetchReport(report, file, run),
  }));
  if (run.crlite) reports.unshift({ file: CRLITE_MANIFEST, fetch: (file) => fetchCrlite(file, run) });
  for (const [i, report] of reports.entries()) {
    const file = path.join(run.out, report.file);
    run.onProgress?.(`[${i + 1}/${reports.length}] ${report.file}`);
    try {
      files.push(await report.fetch(file));
    } catch (error) {
      if (!(error instanceof InputError || error instanceof UpdateError)) throw error;
      const kept = fs.existsSync(file);
      const message = `${error.message}${kept ? `; the last good ${report.file} is kept` : ''}`;
      if (error instanceof SkippedReport) run.warnings.push(message);
      else failures.push({ file, kept, reason: error.code, message });
    }
  }
  return { files, failures, warnings: run.warnings };
}

/** Downloads the public reports. If one fails or looks incomplete, its old file is kept and the rest go on. */
export function fetchSources({ now = Date.now, ...options }: FetchOptions): Promise<FetchResult> {
  if (options.mirror !== undefined) parseHttpUrl(options.mirror);
  return withLock(options.out, async () => {
    makeFolder(path.join(options.out, PEM_FOLDER));
    removeTemporaries(path.join(options.out, PEM_FOLDER));
    const controller = new AbortController();
    const holdOffs = new HoldOffs(options.out, now());
    const tooLong = `fetch-sources reached its time limit of ${LIMITS.fetchRun / MINUTE} minutes`;
    const timer = setTimeout(
      () => controller.abort(new InputError(tooLong, 'no-connection')),
      LIMITS.fetchRun,
    );
    try {
      return await fetchAll({ ...options, now, signal: controller.signal, holdOffs, warnings: [] });
    } finally {
      clearTimeout(timer);
      holdOffs.save();
    }
  });
}
