import { groupBy } from '../../certs/certificate.js';
import { compareText, count } from '../../shared/base/text.js';
import { key } from '../sources/keys.js';
import { kindOf } from '../sources/kinds.js';
import type { Policy } from '../sources/policy.js';
import {
  coveredKeys,
  type FeedMemory,
  type Memory,
  memoryOf,
  NO_MEMORY,
  rulesIn,
  type SourceMemory,
} from '../status/memory.js';
import type { Format1Ledger } from './ledger.js';

// Moves revocations and policy from format 1 ledgers into the feed's memory. In format 1 each view's ledger held
// its own copy, and did not record which inputs had been given for that view alone.

export interface Migration {
  readonly memory: FeedMemory;
  readonly assumptions: readonly string[];
}

/** Format 1 could not tell the serial number −1 from 255, so a migrated entry revokes both. */
function bothSigns(stored: string): string[] {
  return [...new Set([stored, stored.replace(/^((?:serial|issued):\w+:)(?=[89a-f])/, '$1-')])];
}

function upgradeSource(source: Format1Ledger['sources'][number], run: number): SourceMemory {
  const { label, horizon, covers, revoked } = source;
  // An OCSP responder that never answered had a horizon of 0.
  const isUsed = horizon > 0 && covers.length > 0;
  return {
    ...source,
    about: label,
    size: 0,
    renewedIn: isUsed && kindOf(source) !== 'operator' ? run : 0,
    covers: covers === 'all' ? covers : isUsed ? covers.map(key.certificate) : [],
    unlisted: [],
    revoked: revoked.flatMap(([stored, since]) =>
      bothSigns(stored).map((each): SourceMemory['revoked'][number] => [each, since, run]),
    ),
  };
}

/** Joins the views' copies of one source: the newest edition that any view saw, with the revocations of all views. */
function joinSources(same: readonly SourceMemory[]): SourceMemory {
  const newest = same.toSorted((a, b) => b.renewedIn - a.renewedIn || b.horizon - a.horizon)[0]!;
  const revoked = groupBy(
    same.flatMap((source) => source.revoked),
    ([stored]) => stored,
  );
  return {
    ...newest,
    covers: newest.covers === 'all' ? 'all' : [...new Set(same.flatMap(coveredKeys))],
    revoked: [...revoked.values()].map((entries) => entries.at(-1)!),
  };
}

/** Keeps every restriction that any view had, but only the leases that all views had. */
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

/** Joins the sources and policies of several memories. Every other field comes from the first memory. */
function join(memories: readonly Memory[]): Memory {
  const all = memories.flatMap((memory) => memory.sources);
  const sources = [...groupBy(all, ({ name }) => name).values()].map(joinSources);
  return {
    ...memories[0]!,
    sources: sources.sort((a, b) => compareText(a.name, b.name)),
    policy: joinPolicies(memories.map(({ policy }) => policy)),
  };
}

function assumptionsAbout(shared: Memory, own: FeedMemory['own']): string[] {
  // The negative serial numbers that `bothSigns` added are not counted.
  const all = [...new Set(rulesIn(shared))].filter((rule) => !rule.includes(':-'));
  const gaps = own.flatMap(([view, memory]) => {
    const held = new Set(rulesIn(memory));
    const missing = all.filter((rule) => !held.has(rule));
    if (missing.length === 0) return [];
    return (
      `view "${view}" is missing ${count(missing.length, 'revocation or policy rule', 'revocations or policy rules')} ` +
      `that another view has, such as ${missing[0]}; if that is not intended, give them again for every view`
    );
  });
  const general =
    'an earlier lrplus wrote this feed, and did not record which revocations and rules were for one view only; ' +
    'each view keeps its own, and a view added later gets those of all views';
  return all.length > 0 ? [general, ...gaps] : [];
}

/** Adds to the feed's memory each format 1 ledger that has not been migrated yet. */
export function migrate(
  memory: FeedMemory,
  ledgers: readonly (readonly [string, Format1Ledger])[],
): Migration {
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
        `view "${view}" was last published by an earlier lrplus; the revocations and rules from that run will apply to this view only`,
    ),
  };
}
