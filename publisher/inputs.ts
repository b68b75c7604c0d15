import { filesAt } from '../certs/files/items.js';
import { count } from '../shared/base/text.js';
import { formatTime } from '../shared/base/time.js';
import { sourceWarningPeriod } from '../shared/state/horizons.js';
import { Corpus } from './graph/corpus.js';
import type { ViewGraph } from './graph/view-graph.js';
import { type Certificates, readLeafStatus, readPart } from './readers.js';
import type { RunSettings } from './settings.js';
import { fetchedAt } from './sources/fetch-record.js';
import type { ListEntry } from './sources/fingerprint-list.js';
import { askOcsp, newQuestion } from './sources/ocsp.js';
import { readPolicy } from './sources/policy.js';
import { readFingerprints, readStatusFiles } from './sources/status-files.js';
import type { Given, StatusInputs } from './status/given.js';
import { issuerAmong } from './status/issuers.js';

/** Everything that a run reads, apart from the feed. */
export type Inputs = StatusInputs & Certificates;

/** A certificate that a view's root store distrusts is revoked in that view. */
function distrusted({ corpus, graphs }: Certificates): Given[] {
  const given: Given[] = [];
  for (const [view, graph] of graphs)
    for (const { file, place, names } of corpus.stores.get(view)!.distrusts)
      for (const { certificate } of graph.values())
        if (names(certificate))
          given.push({ kind: 'list', file, view, place, fingerprint: certificate.fingerprint });
  return given;
}

async function askResponders(
  entries: readonly (ListEntry & { file: string })[],
  { known, graphs }: Certificates,
  run: RunSettings,
): Promise<Given[]> {
  if (run.ocspUrl !== undefined && entries.length === 0) run.warn('--ocsp-url has no effect without --ocsp');
  const answers: Given[] = [];
  for (const [fingerprint, { file, place }] of new Map(entries.map((entry) => [entry.fingerprint, entry]))) {
    const certificate = known.get(fingerprint);
    const others = [...known.values()].filter(({ entity }) => entity !== certificate?.entity);
    const issuer = certificate?.isValidAt(run.at) && issuerAmong(others, certificate);
    if (!certificate || !issuer) {
      run.warn(
        `${file}: ${place}: skipped OCSP for ${fingerprint}; --ocsp needs a valid intermediate, and its issuer in --view or --certs`,
      );
      continue;
    }
    if (![...graphs.values()].some((graph) => graph.has(certificate.id)))
      run.warn(`${file}: ${place}: --ocsp names "${certificate.name}", which is in no view of this run`);
    run.progress(`asking OCSP about "${certificate.name}"`);
    const edition = await askOcsp(newQuestion(certificate, issuer), run);
    answers.push({ kind: 'ocsp', file, view: undefined, edition });
  }
  return answers;
}

/** An old `--certs` download shortens no horizon, but clients refuse any CA that was issued after the download. */
function warnOfOldCertificates({ certs, at, horizon, warn }: RunSettings): void {
  const files = certs.flatMap((location) => filesAt(location, () => {}));
  const old = files.filter(
    (file) => fetchedAt(file, at - horizon + sourceWarningPeriod(horizon)) !== undefined,
  );
  if (old.length === 0) return;
  const more = old.length > 1 ? ` (and ${count(old.length - 1, 'other file')})` : '';
  warn(
    `${old.at(-1)}${more}: it was last downloaded at ${formatTime(fetchedAt(old.at(-1)!)!)}, and clients refuse any CA issued since then; run fetch-sources`,
  );
}

/** Reads every input file and asks every OCSP responder, so that the rest of the run depends only on the result. */
export async function readInputs(run: RunSettings): Promise<Inputs> {
  const policy = run.policy === undefined ? undefined : readPolicy(run.policy);
  const corpus = new Corpus(run);
  warnOfOldCertificates(run);
  const parts = [
    ...run.revoked.flatMap(({ view, location }) =>
      readStatusFiles(location, run).map((part) => ({ view, part })),
    ),
    ...[...corpus.stores].flatMap(([view, { reports }]) => reports.map((part) => ({ view, part }))),
  ];
  const lifts = run.lift.flatMap(({ view, location }) =>
    readFingerprints(location, run).map((entry) => ({ kind: 'lift' as const, view, ...entry })),
  );
  const toAsk = run.ocsp.flatMap((location) => readFingerprints(location, run));

  const known = new Map(corpus.known);
  const listed = parts.flatMap(({ part }) => (part.kind === 'list' ? part.entries : []));
  for (const { fingerprint, certificate } of [...listed, ...lifts, ...toAsk])
    if (certificate && !known.has(fingerprint)) known.set(fingerprint, certificate);
  const graphs = new Map<string, ViewGraph>();
  for (const view of run.views.keys()) {
    run.progress(`compiling view "${view}"`);
    graphs.set(view, await corpus.graphOf(view, run));
  }

  const certificates = { corpus, graphs, known };
  const given = [
    ...parts.flatMap(({ view, part }) => readPart(part, 'revoked', { ...certificates, run, view })),
    ...run.leafStatus.flatMap(({ view, location }) =>
      readLeafStatus(location, { ...certificates, run, view }),
    ),
    ...distrusted(certificates),
    ...lifts,
    ...(await askResponders(toAsk, certificates, run)),
  ];
  return { ...certificates, policy, given };
}
