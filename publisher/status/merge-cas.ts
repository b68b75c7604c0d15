import type { Certificate } from '../../certs/certificate.js';
import { byKey, compareText, count, grouped } from '../../shared/base/text.js';
import type { ViewGraph } from '../graph/view-graph.js';
import { fingerprintsIn, identify } from '../sources/keys.js';
import { evidenceOf, isCut, type Observation, type RunClock } from '../sources/observation.js';
import type { Findings } from './given.js';
import { indexView, type Standing, unlistedBy } from './index-view.js';
import { mergeSigners } from './issuers.js';
import { coveredKeys, type Memory, OLDER, OPERATOR, type SourceMemory } from './memory.js';

export interface MergeContext extends RunClock {
  /** The number of this run. */
  readonly run: number;
  /** Names of sources. */
  readonly retire: readonly string[];
  readonly known: ReadonlyMap<string, Certificate>;
  readonly graphs: readonly ViewGraph[];
}

export interface Merged {
  readonly memory: Memory;
  /** By source: why its horizon did not move, or null if it was not in this run at all. */
  readonly held: ReadonlyMap<string, string | null>;
}

/** A source that nothing depends on. Its next edition is compared with none before it. */
const UNUSED = {
  horizon: 0,
  watermark: 0,
  size: 0,
  renewedIn: 0,
  covers: [],
  unlisted: [],
} satisfies Partial<SourceMemory>;

/** What an unsigned list no longer says of the CAs in use. */
function omissions(observation: Observation, standings: readonly Standing[]): string | undefined {
  const { name, revoked } = observation;
  const distinct = (items: readonly { key: string }[]): number => new Set(items.map(({ key }) => key)).size;
  const dropped = standings
    .flatMap(({ revocations }) => revocations)
    .filter(({ source, run, key }) => source.name === name && run >= source.renewedIn && !revoked.has(key));
  if (dropped.length > 0)
    return `lacks ${count(distinct(dropped), 'revocation')} that it had before (--lift ends one on purpose)`;
  const listed = new Set(coveredKeys(observation));
  const missing = standings
    .flatMap(({ covers }) => covers)
    .filter((cover) => cover.name === name && !listed.has(cover.key));
  return missing.length > 0
    ? `lacks ${count(distinct(missing), 'certificate')} that it listed before`
    : undefined;
}

/** Why an observation is no fresh evidence for all that its source vouches for, if it is not. */
function shortfall(
  observation: Observation,
  earlier: SourceMemory,
  inUse: () => Standing[],
): string | undefined {
  const { horizon, watermark = earlier.watermark, proof, size } = observation;
  if (horizon === undefined) return 'gave no fresh answer';
  if (earlier.renewedIn === 0) return undefined;
  if (watermark < earlier.watermark) return OLDER;
  if (isCut(earlier.size, size))
    return `has shrunk from ${count(earlier.size, 'entry', 'entries')} to ${grouped(size)}`;
  const isWhole = proof === 'date' ? watermark > earlier.watermark : proof !== 'none';
  return isWhole ? undefined : omissions(observation, inUse());
}

/** Revocations only accumulate. Each keeps its first date, unless that revocation was lifted. */
function accumulate(
  earlier: SourceMemory,
  { revoked }: Observation,
  lifts: ReadonlyMap<string, number>,
  run: number,
): SourceMemory['revoked'] {
  const all = new Map(earlier.revoked.map((entry) => [entry[0], entry]));
  for (const [key, since] of revoked) {
    const old = all.get(key);
    all.set(key, [key, old && old[2] >= (lifts.get(key) ?? 0) ? old[1] : since, run]);
  }
  return [...all.values()];
}

function isExpired(key: string, { known, at }: MergeContext): boolean {
  return fingerprintsIn(key).some((fingerprint) => (known.get(fingerprint)?.notAfter ?? at) < at);
}

function renew(earlier: SourceMemory, observation: Observation, context: MergeContext): SourceMemory {
  const { name, horizon, evidence, watermark = earlier.watermark, size, covers, proof } = observation;
  // The operator's list never comes whole: each run adds to it.
  if (name === OPERATOR)
    return {
      ...earlier,
      horizon: horizon!,
      covers: 'all',
      evidence: evidenceOf(earlier.revoked.map(([key]) => key)),
    };

  // A signed source's scope is fixed by its name. A report may drop a row, and then says nothing more of that CA.
  const listed = new Set(coveredKeys(observation));
  const covered = proof === 'signature' ? [] : coveredKeys(earlier);
  const unlisted = [...covered.map((key): [string, number] => [key, earlier.horizon]), ...earlier.unlisted];
  return {
    ...earlier,
    horizon: horizon!,
    evidence,
    watermark,
    size,
    renewedIn: context.run,
    covers: covers === 'all' ? covers : covers.filter((key) => !isExpired(key, context)),
    unlisted: unlisted.filter(([key]) => !listed.has(key) && !isExpired(key, context)),
  };
}

/** A source that has yet to answer gets one horizon's time to do so, rather than cut clients off at once. */
function hold(earlier: SourceMemory, observation: Observation, { at, horizon }: RunClock): SourceMemory {
  if (earlier.covers === 'all') return earlier;
  const covers = [...new Set([...earlier.covers, ...coveredKeys(observation)])];
  return {
    ...earlier,
    covers,
    horizon: earlier.covers.length + earlier.renewedIn === 0 ? at + horizon : earlier.horizon,
  };
}

function retired(source: SourceMemory, isAbsent: boolean, { retire }: MergeContext): SourceMemory {
  // Nor does anything wait for a source that was taken off before it ever answered.
  if (retire.includes(source.name) || (isAbsent && source.renewedIn === 0)) return { ...source, ...UNUSED };
  return retire.includes(unlistedBy(source.name)) ? { ...source, unlisted: [] } : source;
}

function mergeSources(memory: Memory, observations: readonly Observation[], context: MergeContext): Merged {
  const sources = new Map(memory.sources.map((source) => [source.name, source]));
  const held = new Map<string, string | null>(memory.sources.map(({ name }) => [name, null]));
  const lifts = new Map(memory.lifts);
  const inUse = (): Standing[] =>
    context.graphs.flatMap((graph) => [...indexView(memory, graph, context).standings.values()]);

  for (const observation of observations) {
    const { name, label, about, contract, evidence } = observation;
    const earlier = sources.get(name) ?? { name, label, about, contract, evidence, ...UNUSED, revoked: [] };
    const source = { ...earlier, about, revoked: accumulate(earlier, observation, lifts, context.run) };
    const problem = shortfall(observation, earlier, inUse);
    sources.set(name, problem ? hold(source, observation, context) : renew(source, observation, context));
    if (problem) held.set(name, problem);
    else held.delete(name);
  }
  const kept = [...sources.values()].map((source) =>
    retired(source, held.get(source.name) === null, context),
  );
  return { memory: { ...memory, sources: kept.sort((a, b) => compareText(a.name, b.name)) }, held };
}

/** Notes what each named certificate says, so that its copies stay known when it is no longer given itself. */
function withContents(memory: Memory, { known }: MergeContext): Memory {
  const earlier = new Map(memory.contents);
  const named = new Set(fingerprintsIn(JSON.stringify([memory.sources, memory.lifts, memory.policy])));
  const contents = [...named].flatMap((fingerprint): Memory['contents'] => {
    const certificate = known.get(fingerprint);
    const content = earlier.get(fingerprint) ?? (certificate && identify(certificate).content);
    return content ? [[fingerprint, content]] : [];
  });
  return { ...memory, contents: contents.sort(byKey) };
}

/** The second step. No revocation is ever dropped, and a horizon moves only on fresh, whole evidence. */
export function merge(earlier: Memory, findings: Findings, context: MergeContext): Merged {
  const lifts = new Map([...earlier.lifts, ...findings.lifts.map((key) => [key, context.run] as const)]);
  const start = {
    ...earlier,
    lifts: [...lifts],
    signers: mergeSigners([...earlier.signers, ...findings.signers]),
    policy: findings.policy ?? earlier.policy,
  };
  const { memory, held } = mergeSources(start, findings.observations, context);
  return { memory: withContents(memory, context), held };
}
