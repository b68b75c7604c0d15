import { createHash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { LAB_LOG, makeFilter } from '#scripts/lab/filters.js';
import { Filter, FilterQuestion } from '#shared/leaves/crlite.js';
import { DATA, needsData, readData } from '../../helpers/run.js';

const open = (bytes) => new Filter(bytes, (problem) => new Error(problem)).check();
const id = (byte) => Buffer.alloc(32, byte);
const ANSWERS = {
  Good: 'absent',
  Revoked: 'revoked',
  NotCovered: 'not-covered',
  NotEnrolled: 'not-enrolled',
};

t.test(
  "a real filter gives the same answers as Mozilla's reader, in both formats",
  needsData(),
  async (t) => {
    const queries = readData('crlite/queries.json');
    const bytes = (text) => Buffer.from(text, 'base64');
    t.equal(queries.length, 453);
    for (const [version, name] of [
      [4, 'filter.delta'],
      [3, 'v3-reencoded.delta'],
    ]) {
      const filter = open(fs.readFileSync(path.join(DATA, `crlite/20260624-1-default.${name}`)));
      const answers = queries.map(({ issuer, serial, scts }) => {
        const embedded = scts.map(({ log_id, timestamp }) => ({ log: bytes(log_id), time: timestamp }));
        return filter.ask(new FilterQuestion(bytes(issuer), bytes(serial), embedded));
      });
      t.same([filter.version, answers], [version, queries.map(({ expected }) => ANSWERS[expected])]);
    }
  },
);

t.test('exceptions, inverted blocks and a rank of 0 work; the real delta has none of them', async (t) => {
  const issuers = new Map([
    [id(1).toString('hex'), { revoked: [Buffer.of(0, 0x80)] }],
    [id(2).toString('hex'), { start: 0, size: 9 }],
    [id(3).toString('hex'), { start: 0, size: 0 }],
  ]);
  const filter = open(makeFilter({ logs: [LAB_LOG], issuers }));
  const ask = (issuer, serial, log = LAB_LOG) =>
    filter.ask(new FilterQuestion(id(issuer), Buffer.from(serial), [{ log, time: 1 }]));
  t.same(
    [ask(1, [0, 0x80]), ask(1, [0x80]), ask(2, [1]), ask(3, [1])],
    ['revoked', 'absent', 'revoked', 'absent'],
  );
  t.same([ask(4, [1]), ask(2, [1], id(9))], ['not-enrolled', 'not-covered']);
});

t.test('lookups agree with a bit-by-bit computation of the parity', async (t) => {
  const seeded = (text) => createHash('shake256', { outputLength: 64 }).update(text).digest();
  const columns = ['a', 'b', 'e'].map(seeded);
  const block = { start: 77, size: 400 };
  const filter = open(
    makeFilter({ logs: [LAB_LOG], issuers: new Map([[id(1).toString('hex'), block]]), columns }),
  );
  const bitOf = (column, i) =>
    i < 512 ? Number((column.readBigUInt64BE(8 * (i >> 6)) >> BigInt(i % 64)) & 1n) : 0;
  const results = Array.from({ length: 200 }, (_, n) => {
    const h = createHash('sha256').update(id(1)).update(Buffer.of(n)).digest();
    const start = block.start + Number(h.readBigUInt64LE(24) % BigInt(block.size));
    h[0] |= 1;
    const parity = (column) =>
      Array.from({ length: 256 }, (_, j) => (h[j >> 3] >> (j % 8)) & bitOf(column, start + j)).reduce(
        (a, b) => a ^ b,
      );
    const answer = filter.ask(new FilterQuestion(id(1), Buffer.of(n), [{ log: LAB_LOG, time: 0 }]));
    return [answer, columns.some(parity) ? 'absent' : 'revoked'];
  });
  t.same(
    results.filter(([got, expected]) => got !== expected),
    [],
  );
  t.ok(results.filter(([got]) => got === 'revoked').length > 10);
});

t.test('a damaged layout is refused', async (t) => {
  const issuers = new Map([1, 2].map((n) => [id(n).toString('hex'), { revoked: [] }]));
  const valid = makeFilter({ logs: [id(7)], issuers });
  const first = valid.indexOf(id(1));
  const second = valid.indexOf(id(2));
  for (const [bytes, problem] of [
    [Buffer.concat([valid, Buffer.of(0)]), /follow its end/],
    [valid.subarray(0, -1), /it is truncated/],
    [Buffer.from(valid.with(0, 2)), /format 3 or 4/],
    [Buffer.from(valid.with(first + 49, 2)), /invert flag/],
    [Buffer.from(valid.with(first + 36, 1)), /rank exceeds/],
    [Buffer.from(valid).fill(1, second, second + 32), /issuer is listed twice/],
    [makeFilter({ logs: [id(7), id(7)], issuers }), /log is listed twice/],
  ])
    t.throws(() => open(bytes), problem);
});
