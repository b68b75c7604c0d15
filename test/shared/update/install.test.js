import { ml_dsa44 } from '@noble/post-quantum/ml-dsa.js';
import t from 'tap';
import { install } from 'lrplus/protocol';
import { signTransition } from '#publisher/feed/transition.js';
import { diff, EMPTY_SNAPSHOT } from '#shared/state/patch.js';
import { applyUpdate } from '#shared/update/install.js';
import { encodePatch } from '#shared/update/patch-codec.js';
import { advance } from '#shared/state/state.js';
import { parseUpdate, signUpdate } from '#shared/update/update.js';
import { GRAPH, HORIZON, id, KEY, PIN, snapshotOf, source, stateOf } from '../../helpers/states.js';
import { thrown } from '../../helpers/world.js';

const status = (generation, kind = 'revoked') => ({
  'context-status XA A': { generation, value: { kind, since: null, by: 'test' } },
});
const first = stateOf();
const second = stateOf({ facts: status(2) }, first);

const forged = (numbers, content = {}) =>
  advance(PIN, undefined, diff(EMPTY_SNAPSHOT, snapshotOf({ facts: status(2), ...content })), {
    ...second,
    ...numbers,
  });
const result = (update, installed = second) =>
  thrown(() => install(update, PIN, installed))?.code ?? 'installed';
const route = (from, to) => result(signTransition(from, to, KEY));
const bothRoutes = (to) => [...new Set([route(second, to), route(undefined, to)])].join();

function signAs(kind, from, to, patch = diff(from?.snapshot ?? EMPTY_SNAPSHOT, to.snapshot)) {
  return signUpdate(
    { kind, view: 'test', from, to },
    Buffer.isBuffer(patch) ? patch : encodePatch(from?.snapshot ?? EMPTY_SNAPSHOT, patch),
    KEY,
  );
}

t.test('valid updates install, and do not modify the old state', async (t) => {
  t.equal(install(signTransition(undefined, first, KEY), PIN).stateId, first.stateId);
  t.equal(install(signTransition(first, second, KEY), PIN, first).stateId, second.stateId);
  t.equal(advance(PIN, undefined, diff(EMPTY_SNAPSHOT, first.snapshot), first).stateId, first.stateId);
  t.equal(second.topologyRoot, first.topologyRoot, 'a revocation is a record-only update');
  t.not(second.recordsRoot, first.recordsRoot);
  t.equal(bothRoutes(forged({ epoch: 3 })), 'installed');
  t.equal(bothRoutes(forged({ epoch: 9 }, { facts: status(9, 'good') })), 'installed');
});

t.test('no horizon may be after the delegation expires', async (t) => {
  const update = parseUpdate(signTransition(undefined, first, KEY));
  const until = (expires) => thrown(() => applyUpdate(update, { ...PIN, delegation: { expires } }))?.code;
  t.strictSame([until(HORIZON), until(HORIZON - 1)], [undefined, 'beyond-delegation']);
});

t.test('an update with the wrong view, key or signature is refused', async (t) => {
  const update = signTransition(second, forged({ epoch: 3 }), KEY);
  t.throws(() => install(update, { ...PIN, view: 'other' }, second), { code: 'wrong-view' });
  t.throws(() => install(update, { ...PIN, publisher: ml_dsa44.keygen().publicKey }, second), {
    code: 'wrong-publisher',
  });
  const { message } = parseUpdate(update);
  for (const at of [message.length - 1, message.length, update.length - 1])
    t.equal(result(update.with(at, update[at] ^ 1)), 'bad-signature');
  t.equal(result(Buffer.concat([update, Buffer.of(0)])), 'bad-signature');
  t.equal(result(update.subarray(0, 100)), 'malformed-update');
});

t.test('rollbacks, forks, wrong predecessors and skipped epochs are refused', async (t) => {
  t.equal(route(undefined, first), 'rollback');
  t.equal(route(undefined, second), 'rollback', 'the installed epoch is not newer');
  t.equal(route(undefined, forged({ issuedAt: 1 })), 'fork');
  t.equal(route(forged({ issuedAt: 1 }), forged({ epoch: 3 })), 'fork');
  t.equal(route(first, forged({ epoch: 3 })), 'wrong-predecessor');
  for (const lie of [{ epoch: 1 }, { topologyVersion: 7 }])
    t.equal(result(signAs('range', { ...second, ...lie }, forged({ epoch: 4 }))), 'wrong-predecessor');
  t.throws(
    () => install(signTransition(first, second, KEY), PIN),
    { code: 'wrong-predecessor' },
    'a delta with nothing installed',
  );
  t.equal(result(signAs('delta', second, forged({ epoch: 4 }))), 'skipped-epoch');
  t.equal(result(signAs('range', second, forged({ epoch: 2 }))), 'rollback');
  t.throws(() => install(signTransition(undefined, { ...first, epoch: 0 }, KEY), PIN), { code: 'rollback' });
});

t.test(
  "a changed record's generation must be above the installed epoch, and at most the new epoch",
  async (t) => {
    const verdicts = [1, 2, 3, 5, 6].map((generation) =>
      bothRoutes(forged({ epoch: 5 }, { facts: status(generation, 'good') })),
    );
    t.same(verdicts, ['generation-order', 'generation-order', 'installed', 'installed', 'generation-order']);
    const returned = { graph: { ...GRAPH, N: { parents: ['A'] } } };
    t.equal(
      bothRoutes(forged({ epoch: 3, topologyVersion: 2 }, returned)),
      'generation-order',
      'a removed stream cannot come back with an old generation',
    );
    t.throws(() => install(signTransition(undefined, stateOf({ facts: status(2) }), KEY), PIN), {
      code: 'generation-order',
    });
  },
);

t.test('a refusal says what was expected or what to do', async (t) => {
  const refusal = (to) => thrown(() => install(signTransition(undefined, to, KEY), PIN, second)).message;
  t.match(
    refusal(forged({ epoch: 5 }, { facts: status(1, 'good') })),
    /generation 1, outside the allowed range 3 to 5/,
  );
  t.match(refusal(forged({ issuedAt: 1 })), /epoch 2; tell the feed's operator/);
});

t.test('both Merkle roots and the state id are compared with the signed values', async (t) => {
  for (const field of ['recordsRoot', 'topologyRoot', 'stateId'])
    t.equal(bothRoutes({ ...forged({ epoch: 3 }), [field]: id('x') }), 'root-mismatch', field);
});

t.test('the topology version never falls, and rises when the topology changes', async (t) => {
  const { I: _, ...graph } = GRAPH;
  t.same(
    [0, 1, 2, 5].map((topologyVersion) => bothRoutes(forged({ epoch: 3, topologyVersion }, { graph }))),
    ['topology-version', 'topology-version', 'installed', 'installed'],
  );
  t.equal(bothRoutes(forged({ epoch: 4, topologyVersion: 0 })), 'topology-version');
  t.equal(
    route(second, forged({ epoch: 3, topologyVersion: 2 })),
    'topology-version',
    'one epoch cannot change the topology and change it back',
  );
  t.equal(
    bothRoutes(forged({ epoch: 4, topologyVersion: 3 })),
    'installed',
    'two epochs can change the topology and change it back',
  );
  t.equal(
    bothRoutes(forged({ epoch: 3, compilerVersion: 2 })),
    'topology-version',
    'a compiler change is a topology change',
  );
});

t.test('a new root set needs a new generation', async (t) => {
  const graph = { A: GRAPH.A, XA: GRAPH.XA };
  const verdicts = [1, 2].map((rootSetGeneration) =>
    bothRoutes(forged({ epoch: 3, topologyVersion: 2, rootSetGeneration }, { graph })),
  );
  t.same(verdicts, ['generation-order', 'installed']);
  t.equal(bothRoutes(forged({ epoch: 3, rootSetGeneration: 0 })), 'generation-order');
});

t.test('a signed payload must still be canonical and consistent', async (t) => {
  const to = forged({ epoch: 3 });
  const entry = (name) => second.snapshot.certificates.get(id(name));
  const fact = { generation: 3, value: { kind: 'good' }, sources: ['f'] };
  const change = (name, value) => ({ sources: new Map(), certificates: new Map([[id(name), value]]) });
  const sourceChange = (name, value) => ({ sources: new Map([[name, value]]), certificates: new Map() });
  const node = (role, ...parents) => ({ role, twin: id('N'), parents });
  const cases = [
    [/not canonical/, Buffer.from(`00000100${id('unused')}00`, 'hex')],
    [/follow its end/, Buffer.alloc(4)],
    [/padded/, Buffer.of(0x80, 0, 0, 0)],
    [/changes nothing/, change('XA', { node: entry('XA').node, facts: [null, null] })],
    [/changes nothing/, change('XA', { node: null, facts: [null, null] })],
    [/source change/, sourceChange('f', source('F'))],
    [/source change/, sourceChange('absent', null)],
    [/removes a certificate/, change('N', null)],
    [/changes a certificate/, change('N', { node: null, facts: [fact] })],
    [/wrong number of records/, change('XA', { node: null, facts: [fact] })],
    [/has no value/, change('N', { node: node('root'), facts: [fact, null] })],
    [/an edge leads/, change('XA', null)],
    [/an edge leads/, change('N', { node: node('intermediate', id('U')), facts: [fact, fact] })],
    [
      /out of order/,
      change('N', { node: node('intermediate', id('A'), id('A')), facts: [fact, fact, fact, fact] }),
    ],
    [/no policy streams/, change('N', { node: node('root-with-policy'), facts: [fact, fact, fact] })],
  ];
  for (const [message, patch] of cases)
    t.throws(() => install(signAs('delta', second, to, patch), PIN, second), {
      code: 'malformed-update',
      message,
    });
  t.throws(() => install(signAs('delta', second, { ...to, compilerVersion: 3 }), PIN, second), {
    message: /version 3 is not supported/,
  });
});
