import t from 'tap';
import './pattern-guard.js';

t.test('an empty pattern is an error, at any depth', async (t) => {
  const found = { warnings: ['one'], views: { a: 1 }, rows: [['cell']], ids: new Set([1]), text: 'word' };
  const patterns = [{}, { warnings: [] }, { views: {} }, { rows: [[]] }, { ids: new Set() }];
  for (const assertion of ['has', 'hasStrict', 'match', 'matchStrict'])
    for (const pattern of patterns) t.throws(() => t[assertion](found, pattern), /is empty/);
  t.throws(() => t.match(found, { text: new RegExp('') }), /"text" in the pattern is empty/);
});

t.test('the ways to assert that a value is empty still work', async (t) => {
  t.same({ warnings: [] }, { warnings: [] });
  t.has({ warnings: [] }, { warnings: { length: 0 } });
  t.notHas({ warnings: ['one'] }, { warnings: { length: 0 } });
  t.notMatch({ warnings: ['one'] }, { warnings: { length: 0 } });
  t.notMatch({ stderr: 'text' }, { stderr: '' }, 'an empty string matches only itself');
});
