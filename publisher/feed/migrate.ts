import { groupBy } from '../../certs/certificate.js';
import { compareText, count } from '../../shared/base/text.js';
import { key } from '../sources/keys.js';
import type { Policy } from '../sources/policy.js';
import {
  coveredKeys,
  type FeedMemory,
  type Memory,
  memoryOf,
  NO_MEMORY,
  OPERATOR,
  rulesIn,
  type SourceMemory,
} from '../status/memory.js';
import type { FirstLedger } from './ledger.js';

// In format 1 each view remembered for itself, and did not note what had been given for it alone.

export interface Migration {
  readonly memory: FeedMemory;
  readonly assumptions: readonly string[];
}

/** Format 1 wrote the serials −1 and 255 alike, so such an entry now stands for both. */
function bothSigns(stored: string): string[] {
  return [...new Set([stored, stored.replace(/^((?:serial|issued):\w+:)(?=[89a-f])/, '$1-')])];
}

function upgradeSource(source: FirstLedger['sources'][number], run: number): SourceMemory {
  const { name, label, horizon, covers, revoked } = source;
  // An OCSP responder that never answered had a horizon of 0.
  const isUsed = horizon > 0 && covers.length > 0;
  return {
    ...source,
    about: label,
    size: 0,
    renewedIn: isUsed && name !== OPERATOR ? run : 0,
    covers: covers === 'all' ? covers : isUsed ? covers.map(key.certificate) : [],
    unlisted: [],
    revoked: revoked.flatMap(([stored, since]) =>
      bothSigns(stored).map((each): SourceMemory['revoked'][number] => [each, since, run]),
    ),
  };
}

/** The newest edition that any view saw, with the revocations of all. */
function joinSources(same: readonly SourceMemory[]): SourceMemory {
  const newest = same.toSorted((a, b) => b.renewedIn - a.renewedIn || b.horizon - a.horizon)[0]!;
  return {
    ...newest,
    covers: newest.covers === 'all' ? 'all' : [...new Set(same.flatMap(coveredKeys))],
    revoked: [...new Map(same.flatMap(({ revoked }) => revoked).map((entry) => [entry[0], entry])).values()],
  };
}

/** Every restriction that any view had, and only the leases that all had. */
function joinPolicies(policies: readonly Policy[]): Policy {
  const distinct = <Rule>(rules: readonly Rule[], keyOf: (rule: Rule) => string = JSON.stringify): Rule[] =>
    [...groupBy(rules, keyOf).values()].map(([first]) => first!);
  const leases = groupBy(
    policies.flatMap((policy) => policy.leases),
    (lease) => JSON.stringify(lease),
  );
  return {
    compilerVersion: policies.map(({ compilerVersion }) => compilerVersion).reduce((a, b) => (a > b ? a : b)),
    denyEdges: distinct(policies.flatMap(({ denyEdges }) => denyEdges)),
    distrust: distinct(policies.flatMap(({ distrust }) => distrust)),
    leases: [...leases.values()].flatMap((same) => (same.length === policies.length ? same[0]! : [])),
    rootPolicies: distinct(
      policies.flatMap(({ rootPolicies }) => rootPolicies),
      ({ root }) => root,
    ),
  };
}

/** Lifts and what is known of certificates come from the first. */
function join(memories: readonly Memory[]): Memory {
  const sources = [
    ...groupBy(
      memories.flatMap((memory) => memory.sources),
      ({ name }) => name,
    ).values(),
  ].map(joinSources);
  return {
    ...memories[0]!,
    sources: sources.sort((a, b) => compareText(a.name, b.name)),
    policy: joinPolicies(memories.map(({ policy }) => policy)),
  };
}

function assumptionsAbout(shared: Memory, own: FeedMemory['own']): string[] {
  const all = [...new Set(rulesIn(shared))].filter((rule) => !rule.includes(':-'));
  const gaps = own.flatMap(([view, memory]) => {
    const held = new Set(rulesIn(memory));
    const missing = all.filter((rule) => !held.has(rule));
    if (missing.length === 0) return [];
    return (
      `view "${view}" lacks ${count(missing.length, 'revocation or policy rule', 'revocations or policy rules')} ` +
      `that another view has, such as ${missing[0]}; this is assumed to be on purpose. If not, give them again for every view`
    );
  });
  const general =
    "this feed's ledgers do not say which revocations and rules were scoped to one view. It is assumed " +
    'that each view keeps just its own, and that a view added later should have those of all';
  return all.length > 0 ? [general, ...gaps] : [];
}

/** Takes into a feed's memory the ledgers in format 1 that it has not seen. */
export function migrate(memory: FeedMemory, ledgers: readonly (readonly [string, FirstLedger])[]): Migration {
  const unseen = ledgers.filter(([, { head }]) => !memory.adopted.includes(head.stateId));
  if (unseen.length === 0) return { memory, assumptions: [] };
  const stamp = { run: memory.run + 1, adopted: ledgers.map(([, { head }]) => head.stateId) };
  const own = unseen.map(([view, { sources, policy }]): [string, Memory] => [
    view,
    { ...NO_MEMORY, sources: sources.map((source) => upgradeSource(source, stamp.run)), policy },
  ]);
  if (memory.run === 0) {
    const shared = join(own.map(([, each]) => each));
    return { memory: { ...stamp, shared, own }, assumptions: assumptionsAbout(shared, own) };
  }

  const joined = own.map(([view, each]) => [view, join([memoryOf(memory, view), each])] as const);
  return {
    memory: { ...memory, ...stamp, own: [...new Map([...memory.own, ...joined])] },
    assumptions: own.map(
      ([view]) =>
        `view "${view}" was last published by an earlier lrplus; its revocations and rules are assumed to be for it alone`,
    ),
  };
}
