import type { Certificate } from '../../certs/certificate.js';
import { InputError } from '../../shared/base/errors.js';
import type { CertId, Stream } from '../../shared/base/identity.js';
import { type Role, streamsOf } from '../../shared/state/graph.js';
import { type CertEntry, factsUnder, type Snapshot } from '../../shared/state/patch.js';
import {
  CONTRACT_NAMESPACE,
  type Fact,
  type RecordValue,
  sameFact,
  type Source,
} from '../../shared/state/records.js';
import { Trie } from '../../shared/state/trie.js';
import type { ViewGraph, ViewMember } from '../graph/view-graph.js';
import { evidenceOf, type RunClock } from '../sources/edition.js';
import { leaseOf, type Policy } from '../sources/policy.js';
import { DISTRUST_ALL_LEAVES, type TrustAnchor } from '../sources/programs/entry.js';
import type { RootStore } from '../sources/root-store.js';
import { revocationOf, sourcesFor, type Standing, type ViewStatus } from '../status/index-view.js';

const ROOTS = 'roots';
const POLICY = 'policy';
const GOOD: RecordValue = { kind: 'good' };

export interface SnapshotInputs {
  readonly graph: ViewGraph;
  readonly store: RootStore;
  readonly status: ViewStatus;
  readonly policy: Policy;
  readonly clock: RunClock;
  readonly epoch: number;
  readonly rootSetGeneration: number;
}

type Claim = Omit<Fact, 'generation'>;

type PolicyInputs = Pick<SnapshotInputs, 'graph' | 'status' | 'policy'>;

function rootPolicyOf(
  { status, policy }: PolicyInputs,
  { id, fingerprint }: Certificate,
): Policy['rootPolicies'][number] | undefined {
  const rules = policy.rootPolicies.filter(({ root }) =>
    status.standings.get(id)!.fingerprints.includes(root),
  );
  return rules.find(({ root }) => root === fingerprint) ?? rules[0];
}

function roleOf(inputs: PolicyInputs, { certificate, isRoot }: ViewMember): Role {
  if (!isRoot) return 'intermediate';
  return rootPolicyOf(inputs, certificate) ? 'root-with-policy' : 'root';
}

export function rootRoles(inputs: PolicyInputs): Map<CertId, Role> {
  return new Map(
    [...inputs.graph].flatMap(([id, member]) => (member.isRoot ? [[id, roleOf(inputs, member)]] : [])),
  );
}

/** The value of a root's `root-auth` record, given its entries in the root stores and its distrust-after time. */
function trustIn(anchors: readonly TrustAnchor[], cutoff: number): RecordValue {
  const [sets, ...others] = anchors.flatMap(({ constraints }) => (constraints ? [constraints] : []));
  if (others.some((other) => JSON.stringify(other) !== JSON.stringify(sets)))
    throw new InputError(
      `the root "${anchors[0]!.certificate.name}" is listed twice, with different constraints; give this view only one of the root stores that list it`,
    );
  if (cutoff < 0) return { kind: 'distrusted', after: null };
  if (cutoff === Infinity) return sets ? { kind: 'constrained', sets } : GOOD;
  if (!sets) return { kind: 'distrusted', after: cutoff };
  return {
    kind: 'constrained',
    sets: sets.map((set) => ({ ...set, issuedBy: Math.min(set.issuedBy ?? cutoff, cutoff) })),
  };
}

/** Turns what the sources say into the values of one view's streams. */
class SnapshotComposer {
  readonly sources: Map<string, Source>;
  readonly #inputs: SnapshotInputs;

  constructor(inputs: SnapshotInputs) {
    this.#inputs = inputs;
    const { store, status, policy, clock } = inputs;
    const listed = new Set(
      store.anchors.map(
        ({ certificate, distrustAfter, constraints }) =>
          `${certificate.id} ${distrustAfter ?? ''}${constraints ? JSON.stringify(constraints) : ''}`,
      ),
    );
    const currentAt = (time: number, lines: Iterable<string>): Source => ({
      contract: 'F',
      horizon: time + clock.horizon,
      evidence: evidenceOf(lines),
    });
    this.sources = new Map([
      [ROOTS, currentAt(Math.min(clock.at, store.fetched), listed)],
      [POLICY, currentAt(clock.at, [JSON.stringify(policy)])],
      ...status.sources,
    ]);
  }

  claimFor({ type, context }: Stream, certificate: Certificate): Claim {
    const { graph, policy, rootSetGeneration } = this.#inputs;
    const parent = (): Certificate => graph.get(context[1]!)!.certificate;
    switch (type) {
      case 'root-profile': {
        const { compilerVersion } = policy;
        const profile = { compilerVersion, rootSetGeneration, contractNamespace: CONTRACT_NAMESPACE };
        return { value: { kind: 'profile', ...profile }, sources: [ROOTS] };
      }
      case 'root-auth':
        return this.#rootAuthorization(certificate);
      case 'root-policy': {
        const { maxLeafDays = null, domains = [] } = rootPolicyOf(this.#inputs, certificate)!;
        return { value: { kind: 'policy', maxLeafDays, domains: domains.toSorted() }, sources: [POLICY] };
      }
      case 'edge': {
        const denied = policy.denyEdges.some(
          (rule) => this.#isNamed(certificate, rule.child) && this.#isNamed(parent(), rule.parent),
        );
        return { value: denied ? { kind: 'denied' } : GOOD, sources: [POLICY] };
      }
      case 'context-status':
        return this.#contextStatus(certificate, parent());
    }
  }

  #standing({ id }: Certificate): Standing {
    return this.#inputs.status.standings.get(id)!;
  }

  #isNamed(certificate: Certificate, fingerprint: string): boolean {
    return this.#standing(certificate).fingerprints.includes(fingerprint);
  }

  #rootAuthorization(root: Certificate): Claim {
    const { store, policy } = this.#inputs;
    const anchors = store.anchors.filter(({ certificate }) => certificate.id === root.id);
    const cutoff = Math.min(
      ...anchors.flatMap(({ distrustAfter }) => distrustAfter ?? []),
      ...policy.distrust.flatMap((rule) =>
        this.#isNamed(root, rule.root) ? (rule.after ? Date.parse(rule.after) : DISTRUST_ALL_LEAVES) : [],
      ),
    );
    return {
      value: revocationOf(this.#standing(root)) ?? trustIn(anchors, cutoff),
      sources: [ROOTS, POLICY, ...sourcesFor(this.#standing(root))],
    };
  }

  #contextStatus(child: Certificate, parent: Certificate): Claim {
    const { policy, clock } = this.#inputs;
    const lease = leaseOf(child, policy, clock.at);
    const standing = this.#standing(child);
    if (!lease) return { value: revocationOf(standing, parent) ?? GOOD, sources: sourcesFor(standing) };
    // A leased CA does not depend on the status sources. It depends on the policy, which can withdraw the lease.
    const name = `lease-${child.fingerprint.slice(0, 16)}`;
    this.sources.set(name, {
      contract: 'L',
      horizon: Date.parse(lease.until),
      evidence: evidenceOf([JSON.stringify(lease)]),
    });
    return { value: { kind: 'leased' }, sources: [name, POLICY] };
  }
}

/** Builds the next snapshot. A record that is unchanged since `previous` keeps its generation. */
export function composeSnapshot(inputs: SnapshotInputs, previous: Snapshot): Snapshot {
  const composer = new SnapshotComposer(inputs);
  const pool = new Map<string, Fact>();
  const intern = ({ value, sources }: Claim, generation: number): Fact => {
    const fact = { generation, value, sources: sources.toSorted() };
    const key = JSON.stringify(fact);
    return pool.get(key) ?? pool.set(key, fact).get(key)!;
  };

  const entries = new Map<CertId, CertEntry>();
  for (const [id, member] of inputs.graph) {
    const parents = member.parents.map((parent) => parent.id);
    const node = { role: roleOf(inputs, member), twin: member.twin, parents };
    const oldFacts = factsUnder(id, node, previous.certificates.get(id));
    const facts = streamsOf(id, node).map((stream, i) => {
      const claim = composer.claimFor(stream, member.certificate);
      const old = oldFacts[i];
      return old && sameFact(old, intern(claim, old.generation)) ? old : intern(claim, inputs.epoch);
    });
    entries.set(id, { node, facts });
  }
  return { sources: composer.sources, certificates: Trie.empty<CertId, CertEntry>().with(entries) };
}

/** Caps horizons at `end`, when the delegation expires. A lease needs no cap: its record also depends on the policy. */
export function capHorizons(snapshot: Snapshot, end: number | undefined): Snapshot {
  const capped = (source: Source): Source =>
    end && source.contract !== 'L' && source.horizon > end ? { ...source, horizon: end } : source;
  const sources = new Map([...snapshot.sources].map(([name, source]) => [name, capped(source)]));
  return { ...snapshot, sources };
}
