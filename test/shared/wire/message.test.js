import fc from 'fast-check';
import t from 'tap';
import { decodeCatalog, decodeSelector, encodeCatalog, encodeSelector, selectorFor } from 'lrplus/protocol';
import { messageLength } from '#shared/wire/message.js';
import { id } from '../../helpers/states.js';
import { thrown } from '../../helpers/world.js';

const refs = (m) => Array.from({ length: m }, (_, i) => id(`ref ${i}`));
const entries = (...sizes) =>
  sizes.map((m, i) => ({ profile: id(`profile ${i}`), selector: encodeSelector(refs(m)) }));

t.test('a selector is 8 + 48m bytes for every m from 2 to 64', async (t) => {
  for (let m = 2; m <= 64; m++) {
    const bytes = encodeSelector(refs(m));
    t.same(
      [bytes.length, [...bytes.subarray(0, 8)], decodeSelector(bytes)],
      [8 + 48 * m, [1, 1, 0, 0, 0, 0, 0, m], refs(m)],
    );
  }
  for (const m of [0, 1, 65]) t.throws(() => encodeSelector(refs(m)), RangeError);
  t.throws(() => encodeSelector(['00', '11']), TypeError, 'a ref of the wrong length is misuse');
});

t.test('anything but the exact encoding is malformed', async (t) => {
  const selector = encodeSelector(refs(2));
  const catalog = encodeCatalog(entries(2, 4));
  for (const [decode, bytes] of [
    [decodeSelector, selector],
    [decodeCatalog, catalog],
  ]) {
    const damaged = [
      ...Array.from(bytes, (_, length) => bytes.subarray(0, length)),
      Buffer.concat([bytes, Buffer.of(0)]),
      ...[0, 1, 2, 3, 4, 7].map((at) => bytes.with(at, bytes[at] + 1)),
    ];
    t.same([...new Set(damaged.map((input) => thrown(() => decode(input))?.code))], ['malformed-message']);
  }
  const raw = (m) => Buffer.concat([Buffer.of(1, 1, 0, 0, 0, 0, 0, m), Buffer.alloc(48 * m)]);
  for (const m of [0, 1, 65])
    t.match(
      thrown(() => decodeSelector(raw(m))),
      { message: /2 to 64/ },
    );
  t.match(
    thrown(() => decodeCatalog(catalog.with(8 + 48, 2))),
    { code: 'malformed-message' },
    'a catalog inside a catalog',
  );
});

t.test('selectorFor needs exactly one matching catalog entry', async (t) => {
  t.equal(decodeCatalog(encodeCatalog(entries(...Array(32).fill(64)))).length, 32);
  t.throws(() => encodeCatalog(entries(...Array(33).fill(2))), RangeError);
  const [first, second] = entries(2, 4);
  t.same(selectorFor(encodeCatalog([first, second]), second.profile), second.selector);
  t.same(selectorFor(first.selector, second.profile), first.selector);
  t.throws(() => selectorFor(encodeCatalog([]), first.profile), { code: 'no-matching-profile' });
  t.throws(() => selectorFor(encodeCatalog([first, second, first]), first.profile), {
    code: 'ambiguous-catalog',
  });
});

t.test('reading by messageLength stops exactly at the end', async (t) => {
  const sizes = fc.array(fc.integer({ min: 2, max: 64 }), { maxLength: 32 });
  const property = fc.property(sizes, (list) => {
    const message = list.length === 1 ? encodeSelector(refs(list[0])) : encodeCatalog(entries(...list));
    const stream = Buffer.concat([message, Buffer.alloc(200, 1)]);
    let read = 0;
    for (let step = 0; step < 40; step++) read = messageLength(stream.subarray(0, read));
    return read === message.length;
  });
  t.doesNotThrow(() => fc.assert(property, { seed: 1, numRuns: 50 }));
});
