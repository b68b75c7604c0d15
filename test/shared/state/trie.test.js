import fc from 'fast-check';
import t from 'tap';
import { Trie } from '#shared/state/trie.js';
import { id } from '../../helpers/states.js';

const rootOf = (trie) => trie.root((value) => value);

t.test('the Merkle root depends only on the content, not on the order of edits', async (t) => {
  const edit = fc.tuple(fc.nat(150), fc.option(fc.nat(2), { freq: 3 }));
  const property = fc.property(
    fc.array(fc.array(edit, { maxLength: 120, size: 'max' }), { maxLength: 8 }),
    (batches) => {
      let trie = Trie.empty();
      const model = new Map();
      for (const batch of batches) {
        // A shared prefix makes deep branches that must split and collapse.
        const edits = new Map(
          batch.map(([key, value]) => [`aa${id(`${key}`).slice(2)}`, value === null ? null : id(`${value}`)]),
        );
        const old = trie;
        const before = JSON.stringify(trie.entries());
        trie = trie.with(edits);
        for (const [key, value] of edits) model[value ? 'set' : 'delete'](key, value);
        if (JSON.stringify(old.entries()) !== before || rootOf(trie) !== rootOf(Trie.empty().with(model)))
          return false;
        if (trie.size !== model.size || [...edits.keys()].some((key) => trie.get(key) !== model.get(key)))
          return false;
      }
      return true;
    },
  );
  t.doesNotThrow(() => fc.assert(property, { seed: 2, numRuns: 60 }));
});

t.test('a change rehashes one bucket, however large the trie', async (t) => {
  const trie = Trie.empty().with(new Map(Array.from({ length: 20_000 }, (_, i) => [id(`${i}`), id('old')])));
  const before = rootOf(trie);
  let committed = 0;
  const commit = (value) => {
    committed++;
    return value;
  };
  t.not(trie.with(new Map([[id('7'), id('new')]])).root(commit), before);
  t.ok(committed <= 32, `${committed} entries were read`);
  t.same(trie.keysStartingWith(id('7').slice(0, 12)), [id('7')]);
});
