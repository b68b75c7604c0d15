import fs from 'node:fs';
import type { IncomingHttpHeaders } from 'node:http';
import path from 'node:path';
import { contentOf } from '../../certs/files/items.js';
import {
  InputError,
  type InputReason,
  UpdateError,
  type UpdateReason,
  within,
} from '../../shared/base/errors.js';
import { LIMITS, MINUTE, SECOND } from '../../shared/base/limits.js';
import { count, grouped, quoted } from '../../shared/base/text.js';
import { formatTime } from '../../shared/base/time.js';
import { makeFolder, readIfPresent, removeTemporaries, writeAtomically } from '../../shared/io/files.js';
import { download, parseHttpUrl, waitAskedIn } from '../../shared/io/http.js';
import { withLock } from '../../shared/io/lock.js';
import { fetchedAt, recordFetch } from '../sources/fetch-record.js';
import { isCut, isMisdated } from '../sources/observation.js';
import { chainIn, CRLITE_MANIFEST, CRLITE_RECORDS, fetchFilters } from './crlite.js';
import { HoldOffs } from './hold-offs.js';
import { type Edition, PEM_FOLDER, type PublicReport, publicReports } from './reports.js';

export interface FetchOptions {
  readonly out: string;
  /** Replaces the scheme and host of every address; the paths stay. */
  readonly mirror?: string | undefined;
  /** Takes a report even if it is much smaller, or older, than the last one. */
  readonly force?: boolean | undefined;
  /** Also keeps Mozilla's CRLite filters up to date, in the folder `crlite`. */
  readonly crlite?: boolean | undefined;
  readonly now?: () => number;
  readonly onProgress?: (message: string) => void;
}

export interface FetchResult {
  readonly files: { readonly file: string; readonly bytes: number; readonly entries: number }[];
  /** Reports that are due and did not come. `kept` says whether an earlier download is still there. */
  readonly failures: {
    readonly file: string;
    readonly kept: boolean;
    readonly reason: InputReason | UpdateReason;
    readonly message: string;
  }[];
  readonly warnings: string[];
}

interface FetchRun extends FetchOptions {
  readonly now: () => number;
  readonly signal: AbortSignal;
  readonly holdOffs: HoldOffs;
  readonly warn: (message: string) => void;
}

/** A report that did not come, with nothing amiss. */
class Excused extends InputError {}

function addressOf(url: string, mirror: string | undefined): URL {
  const { pathname, search } = new URL(url);
  return parseHttpUrl(mirror ? mirror.replace(/\/$/, '') + pathname + search : url);
}

/** The content at an address, with the time at which it was current. */
async function get(
  url: URL,
  { now, signal, holdOffs, warn }: FetchRun,
): Promise<{ content: Buffer; at: number } | undefined> {
  const started = now();
  let last: IncomingHttpHeaders = {};
  const onAnswer = (headers: IncomingHttpHeaders): void => {
    last = headers;
    holdOffs.note(url, now(), waitAskedIn(headers));
  };
  // CCADB generates each report on request, which can take a minute.
  const result = await download(url, {
    maxBytes: LIMITS.inputBytes,
    timeout: LIMITS.fetchTimeout,
    signal,
    onAnswer,
  });
  if (last['alert']) warn(`${url.href} comes with a notice: ${quoted(String(last['alert']))}`);
  // A cache says for how long it has held its copy.
  const age = /^\d{1,9}$/.test(last.age ?? '') ? Number(last.age) * SECOND : 0;
  return typeof result === 'string' ? undefined : { content: Buffer.from(result.bytes), at: started - age };
}

/** Why a new edition cannot be the successor of the one that we have, if it cannot. */
function doubtAbout(edition: Edition, earlier: Edition, now: number): string | undefined {
  if (isCut(earlier.entries, edition.entries))
    return `it has ${count(edition.entries, 'entry', 'entries')} where the last one had ${grouped(earlier.entries)}`;
  const { timestamp = 0 } = earlier;
  return (edition.timestamp ?? timestamp) < timestamp && !isMisdated(timestamp, now)
    ? 'it is older than the last one'
    : undefined;
}

function editionIn(report: PublicReport, content: Buffer): Edition {
  const edition = report.read(contentOf(content));
  if (edition.entries > 0 || report.mayBeEmpty) return edition;
  throw new InputError('the answer is not the report, or is empty');
}

/** Nothing for a file that has been damaged since: any sound download is better. */
function lastEdition(report: PublicReport, content: Buffer): Edition | undefined {
  try {
    return editionIn(report, content);
  } catch (error) {
    if (error instanceof InputError) return undefined;
    throw error;
  }
}

/** `hasOld` says whether an earlier download is there to go on with. */
async function obtain(
  report: Pick<PublicReport, 'url' | 'formerUrl' | 'ifGone'>,
  hasOld: boolean,
  run: FetchRun,
): Promise<{ url: URL; content: Buffer; at: number }> {
  const url = addressOf(report.url, run.mirror);
  const until = run.holdOffs.until(url);
  if (until !== undefined) {
    const message = `${url.href} has asked not to be fetched before ${formatTime(until)}`;
    throw new (hasOld ? Excused : InputError)(message, 'no-connection');
  }
  const former = run.mirror && report.formerUrl && addressOf(report.formerUrl, run.mirror);
  const fetched = (await get(url, run)) ?? (former ? await get(former, run) : undefined);
  if (!fetched && report.ifGone) throw new Excused(`${url.href} is gone; ${report.ifGone}`);
  if (!fetched) throw new InputError(`${url.href} was not found`, 'no-connection');
  return { url, ...fetched };
}

async function fetchCrlite(file: string, run: FetchRun): Promise<FetchResult['files'][number]> {
  const hasOld = fs.existsSync(file);
  const { url, content } = await obtain(CRLITE_RECORDS, hasOld, run);
  const attachment = async (address: string): Promise<Buffer> =>
    (await obtain({ url: address }, hasOld, run)).content;
  return {
    file,
    ...(await fetchFilters(
      file,
      within(url.href, () => chainIn(content)),
      { ...run, download: attachment },
    )),
  };
}

async function fetchReport(
  report: PublicReport,
  file: string,
  run: FetchRun,
): Promise<FetchResult['files'][number]> {
  const old = readIfPresent(file);
  const { url, content, at } = await obtain(report, old !== undefined, run);
  const edition = within(url.href, () => editionIn(report, content));
  const earlier = old && !run.force && !old.equals(content) && lastEdition(report, old);
  const doubt = earlier && doubtAbout(edition, earlier, at);
  if (doubt) throw new InputError(`${url.href}: ${doubt}; if that is right, repeat with --force`);

  const oldDate = old && fetchedAt(file);
  recordFetch(file, content, at, old && oldDate !== undefined ? { content: old, at: oldDate } : undefined);
  writeAtomically(file, content);
  return { file, bytes: content.length, entries: edition.entries };
}

async function fetchAll(run: FetchRun): Promise<Omit<FetchResult, 'warnings'>> {
  const { files, failures }: Omit<FetchResult, 'warnings'> = { files: [], failures: [] };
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
      const message = `${error.message}${kept ? `; the last good ${report.file} stays` : ''}`;
      if (error instanceof Excused) run.warn(message);
      else failures.push({ file, kept, reason: error.code, message });
    }
  }
  return { files, failures };
}

/** Downloads the public reports. One that fails, or does not look whole, leaves its file as it was and stops no other. */
export function fetchSources({ now = Date.now, ...options }: FetchOptions): Promise<FetchResult> {
  if (options.mirror !== undefined) parseHttpUrl(options.mirror);
  return withLock(options.out, async () => {
    makeFolder(path.join(options.out, PEM_FOLDER));
    removeTemporaries(path.join(options.out, PEM_FOLDER));
    const controller = new AbortController();
    const holdOffs = new HoldOffs(options.out, now());
    const warnings: string[] = [];
    const late = new InputError(
      `the run has used up its ${LIMITS.fetchRun / MINUTE} minutes`,
      'no-connection',
    );
    const timer = setTimeout(() => controller.abort(late), LIMITS.fetchRun);
    const warn = (message: string): void => void warnings.push(message);
    try {
      return {
        ...(await fetchAll({ ...options, now, signal: controller.signal, holdOffs, warn })),
        warnings,
      };
    } finally {
      clearTimeout(timer);
      holdOffs.save();
    }
  });
}
