import { createHash } from 'node:crypto';
import { ml_dsa44 } from '@noble/post-quantum/ml-dsa.js';
import { nextState } from '#publisher/feed/transition.js';
import { streamsOf } from '#shared/state/graph.js';
import { Trie } from '#shared/state/trie.js';

// Builds closure states directly, without a publisher. Names such as "A" take the place of certificates.

export const T0 = Date.UTC(2026, 6, 8);
export const HORIZON = T0 + 7 * 86_400_000;
export const KEY = ml_dsa44.keygen();
export const PIN = { publisher: KEY.publicKey, view: 'test' };

export const id = (name) => createHash('sha384').update(name).digest('hex');
export const source = (contract, horizon = HORIZON) => ({ contract, horizon, evidence: id(contract) });

/** The issuing CA "I" is signed by "X", which is cross-signed as "XA" by root "A" and as "XB" by root "B". */
export const GRAPH = {
  A: { role: 'root' },
  B: { role: 'root' },
  XA: { parents: ['A'], twin: 'XA' },
  XB: { parents: ['B'], twin: 'XA' },
  I: { parents: ['XA', 'XB'] },
};

/** Builds a snapshot. `facts` overrides records, by keys of record type and names, such as `context-status XA A`. */
export function snapshotOf({
  graph = GRAPH,
  facts = {},
  sources = {},
  compilerVersion = 1,
  rootSetGeneration = 1,
} = {}) {
  const names = new Map(Object.keys(graph).map((name) => [id(name), name]));
  const defaults = {
    'root-profile': { kind: 'profile', compilerVersion, rootSetGeneration, contractNamespace: 1 },
    'root-policy': { kind: 'policy', maxLeafDays: null, domains: [] },
  };
  const entries = Object.entries(graph).map(
    ([name, { role = 'intermediate', twin = name, parents = [] }]) => {
      const node = { role, twin: id(twin), parents: parents.map(id).sort() };
      const factOf = ({ type, context }) => ({
        generation: 1,
        value: defaults[type] ?? { kind: 'good' },
        sources: ['f'],
        ...facts[[type, ...context.map((member) => names.get(member))].join(' ')],
      });
      return [id(name), { node, facts: streamsOf(id(name), node).map(factOf) }];
    },
  );
  const all = { f: source('F'), c: source('C'), l: source('L'), ...sources };
  return {
    sources: new Map(Object.entries(all).filter(([, entry]) => entry)),
    certificates: Trie.empty().with(new Map(entries)),
  };
}

export function stateOf(options = {}, previous) {
  return nextState(PIN, previous, snapshotOf(options), {
    issuedAt: T0,
    compilerVersion: 1,
    rootSetGeneration: 1,
    ...options,
    ...options.edition,
  });
}

export function candidate(path, leaf = {}) {
  return {
    leaf: {
      notBefore: T0,
      notAfter: T0 + 86_399_000,
      dnsNames: ['www.example.org'],
      ipAddresses: [],
      ...leaf,
    },
    lineage: path.split(' ').map((name) => ({ id: id(name), name })),
  };
}
