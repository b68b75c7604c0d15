import type { Certificate } from '../certs/certificate.js';
import { filesAt } from '../certs/files/items.js';
import { within } from '../shared/base/errors.js';
import { count } from '../shared/base/text.js';
import { formatTime } from '../shared/base/time.js';
import { noticeFor } from '../shared/state/horizons.js';
import { Corpus } from './graph/corpus.js';
import type { ViewGraph } from './graph/view-graph.js';
import { leavesInCrlSet, readLeafInputs } from './readers.js';
import type { RunSettings } from './settings.js';
import { statusInRecords } from './sources/ccadb-records.js';
import { readCrl } from './sources/crl.js';
import { fetchedAt } from './sources/fetch-record.js';
import type { ListEntry } from './sources/fingerprint-list.js';
import { askOcsp, newQuestion } from './sources/ocsp.js';
import { readPolicy } from './sources/policy.js';
import { readFingerprints, readStatusFiles, signerNote, type StatusFile } from './sources/status-files.js';
import type { Given, StatusInputs } from './status/given.js';
import { describeSigner } from './status/issuers.js';

/** Everything that a run takes from outside, but for the feed. */
export interface Inputs extends StatusInputs {
  readonly corpus: Corpus;
  readonly graphs: ReadonlyMap<string, ViewGraph>;
}

type Surroundings = Pick<Inputs, 'corpus' | 'graphs' | 'known'>;

function check(
  part: StatusFile,
  view: string | undefined,
  { corpus, graphs }: Surroundings,
  run: RunSettings,
): Given[] {
  const { file } = part;
  switch (part.kind) {
    case 'onecrl':
      return [{ kind: 'onecrl', file, view, ...part.list, fetched: fetchedAt(file) }];
    case 'ccadb': {
      const status = within(file, () => statusInRecords(part.table, corpus.known));
      return [{ kind: 'ccadb', file, view, ...status, fetched: fetchedAt(file) }];
    }
    case 'crl': {
      const crl = within(`${file}: ${part.place}`, () => readCrl(part.der, corpus.known.values(), run.at));
      return [{ kind: 'crl', file, view, crl, signer: describeSigner(crl.issuers, [...graphs.values()]) }];
    }
    case 'crlset':
      if (part.set.notAfter < run.at)
        run.warn(
          `${file}: this CRLSet expired at ${formatTime(part.set.notAfter)}; its revocations count, but it renews no horizon`,
        );
      return [
        { kind: 'crlset', file, view, set: part.set },
        { kind: 'leaves', file, view, edition: leavesInCrlSet(part.set) },
      ];
    case 'signers':
      for (const entry of part.entries) run.warn(signerNote(file, entry));
      return [];
    default:
      return part.entries.map((entry) => ({ kind: 'list', file, view, ...entry }));
  }
}

/** What a view's own root store distrusts is revoked in that view. */
function distrusted({ corpus, graphs }: Surroundings): Given[] {
  return [...graphs].flatMap(([view, graph]) =>
    corpus.stores.get(view)!.distrusts.flatMap(({ file, place, names }) =>
      [...graph.values()]
        .filter(({ certificate }) => names(certificate))
        .map(({ certificate: { fingerprint } }): Given => ({
          kind: 'list',
          file,
          view,
          place,
          fingerprint,
        })),
    ),
  );
}

async function askResponders(
  entries: readonly (ListEntry & { file: string })[],
  { known, graphs }: Surroundings,
  run: RunSettings,
): Promise<Given[]> {
  if (run.ocspUrl !== undefined && entries.length === 0) run.warn('--ocsp-url is of no use without --ocsp');
  const answers: Given[] = [];
  for (const { fingerprint, file, place } of new Map(
    entries.map((entry) => [entry.fingerprint, entry]),
  ).values()) {
    const certificate = known.get(fingerprint);
    const isIssuer = (other: Certificate): boolean =>
      other.subject.key === certificate!.issuer.key &&
      other.entity !== certificate!.entity &&
      certificate!.isSignedBy(other);
    const issuer = certificate?.isValidAt(run.at) ? [...known.values()].find(isIssuer) : undefined;
    if (!certificate || !issuer) {
      run.warn(
        `${file}: ${place}: OCSP is not asked about ${fingerprint}, which is no valid CA below another of this run`,
      );
      continue;
    }
    if (![...graphs.values()].some((graph) => graph.has(certificate.id)))
      run.warn(`${file}: ${place}: --ocsp names "${certificate.name}", which is in no view of this run`);
    run.progress(`asking OCSP about "${certificate.name}"`);
    answers.push({
      kind: 'ocsp',
      file,
      view: undefined,
      answer: await askOcsp(newQuestion(certificate, issuer), run),
    });
  }
  return answers;
}

/** These bound no horizon, but clients refuse a CA that is newer than they are. */
function warnOfOldCertificates({ certs, at, horizon, warn }: RunSettings): void {
  const files = certs.flatMap((location) => filesAt(location, () => {}));
  const old = files.filter((file) => fetchedAt(file, at - horizon + noticeFor(horizon)) !== undefined);
  if (old.length === 0) return;
  const more = old.length > 1 ? ` (and ${count(old.length - 1, 'other file')})` : '';
  warn(
    `${old.at(-1)}${more}: it was last downloaded at ${formatTime(fetchedAt(old.at(-1)!)!)}, and clients refuse a CA that is newer; run fetch-sources`,
  );
}

/** Reads every file and asks every responder, so that all that follows is a function of the result. */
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
    graphs.set(view, await corpus.graphOf(view));
  }

  const surroundings = { corpus, graphs, known };
  const checked = parts.flatMap(({ view, part }) => check(part, view, surroundings, run));
  return {
    ...surroundings,
    policy,
    given: [
      ...checked,
      ...readLeafInputs(known, graphs, run),
      ...distrusted(surroundings),
      ...lifts,
      ...(await askResponders(toAsk, surroundings, run)),
    ],
  };
}
