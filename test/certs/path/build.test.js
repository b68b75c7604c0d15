import fc from 'fast-check';
import t from 'tap';
import { anchorsOf, buildPaths } from '#certs/path/build.js';
import { Baseline } from '#client/baseline/baseline.js';
import { checkCases, ROOT, SERVER, SUB, validate } from '../../helpers/paths.js';
import { ca, DAY, leaf, name, NOW, party } from '../../helpers/x509.js';

const root = ca(ROOT);
const sub = ca(SUB, ROOT);
const server = leaf(SERVER, SUB);
const idsOf = (paths) => paths.map((path) => path.map(({ id }) => id).join());
const times = (count, make) => Array.from({ length: count }, (_, i) => make(i));

t.test(
  'the same paths come in the same order, whatever extra certificates the peer sends and in any order',
  async (t) => {
    const other = party('Other');
    const stranger = party('Stranger');
    const otherRoot = ca(other);
    const second = ca(SUB, ROOT);
    const cross = ca(ROOT, other);
    const back = ca(other, ROOT);
    const noise = [
      ca(SUB, ROOT, { notAfter: NOW - 1000 }),
      ca(SUB, stranger),
      ca(party('Sub'), ROOT),
      root,
      server,
      sub,
      Buffer.from('junk'),
    ];
    const [low, high] = sub.id < second.id ? [sub, second] : [second, sub];
    const expected = idsOf([
      [server, low, root],
      [server, high, root],
      [server, low, cross, otherRoot],
      [server, high, cross, otherRoot],
    ]);
    const pool = [sub, second, cross, back, ...noise];
    for (const order of fc.sample(fc.shuffledSubarray(pool, { minLength: pool.length }), {
      seed: 3,
      numRuns: 12,
    })) {
      const found = idsOf(await validate([server, ...order], [otherRoot, root]));
      t.same(
        found.filter((path) => path.split(root.id).length <= 2 && !path.includes(`${root.id},`)),
        expected,
      );
      t.equal(found.length, 4, 'a sent root adds no path');
    }
  },
);

t.test('the leaf is the first certificate, and no other', async (t) => {
  const forged = leaf(SERVER, party('Sub'));
  t.match(
    await validate([forged, sub, server, forged], [root]),
    /signature on "Server" does not verify under the key of "Sub"/,
  );
  t.match(await validate([], [root]), /sent no certificate/);
  t.match(
    await validate([Buffer.from('junk'), server, sub], [root]),
    /leaf is not a well-formed certificate/,
  );
  const selfSigned = leaf(SERVER, SERVER);
  t.match(await validate([selfSigned], [selfSigned]), /is not a CA/);
  t.match(await validate([selfSigned, selfSigned], [root]), /neither a trusted root/);
});

t.test('names chain without regard to case, spacing or string type', async (t) => {
  const spelled = (subject) =>
    validate([leaf(SERVER, { ...SUB, subject })], [ca({ ...SUB, subject: 'My Sub' })]);
  for (const subject of [' my  SUB ', name('My Sub', 0x13)]) t.type(await spelled(subject), Array);
  t.match(await spelled('MySub'), /neither a trusted root/);
});

t.test('the cause reported is the most specific', async (t) => {
  const other = party('Other');
  const impostor = party('Root');
  const deadEnd = ca(SUB, other);
  const expired = ca(SUB, ROOT, { notAfter: NOW - 1000 });
  const refusal = (...pool) => validate([server, ...pool], [root]);
  t.match(await refusal(), /^"Sub", the issuer of "Server", is neither/);
  t.match(
    await refusal(deadEnd, ca(other, party('Far')), ca(SUB, party('Near'))),
    /^"Far", the issuer of "Other"/,
  );
  t.match(await refusal(deadEnd, ca(other)), /^"Other" is self-signed and is not a trusted root/);
  t.match(await refusal(deadEnd, ca(other, SUB)), /^"Other" is in a loop/);
  t.match(await refusal(deadEnd, ca(other), ca(SUB, impostor)), /^the signature on "Sub"/);
  t.match(await refusal(deadEnd, ca(SUB, impostor), expired), /^the intermediate "Sub" expired/);
  t.match(
    await refusal(deadEnd, ca(other, ROOT, { version: 1 }), expired),
    /"Sub" expired/,
    'the shorter of two invalid paths is reported',
  );
});

t.test('each dead end is recorded, with whether it reached a root', async (t) => {
  const deadEnds = [];
  const paths = buildPaths({
    leaf: server,
    intermediates: [sub, ca(SUB, party('Other')), ca(SUB, ROOT, { notAfter: NOW - 1000 })],
    anchors: anchorsOf([root]),
    host: null,
    at: NOW,
    deadEnds,
  });
  const ends = deadEnds.map(({ path, isComplete }) => `${path.map((each) => each.name)} ${isComplete}`);
  t.same(idsOf(paths), idsOf([[server, sub, root]]));
  t.same(ends.toSorted(), ['Server,Sub false', 'Server,Sub,Root true']);
});

t.test('path length', async (t) => {
  await checkCases(t, [
    ['pathLen 0 above the leaf', { sub: { pathLength: 0 }, root: { pathLength: 1 } }],
    ["a root's pathLen", { root: { pathLength: 0 } }, /root "Root" allows 0 intermediates below it/],
    ['depth 1', { maxDepth: 1 }],
    ['depth 0', { maxDepth: 0 }, /root "Root" has 1 intermediate, over the maximum depth of 0/],
  ]);
  const newKey = party('Sub');
  const rollover = [leaf(SERVER, newKey), ca(newKey, SUB), ca(SUB, ROOT, { pathLength: 0 })];
  t.type(await validate(rollover, [root], { maxDepth: 1 }), Array, 'a self-issued CA does not count');

  const levels = times(10, (i) => party(`Level ${i}`));
  const chain = [leaf(SERVER, levels[0]), ...times(9, (i) => ca(levels[i], levels[i + 1]))];
  t.equal((await validate(chain, [ca(levels[8])]))[0].length, 10, 'eight intermediates');
  t.match(await validate(chain, [ca(levels[9])]), /more than 8 intermediates/);
});

t.test('exceeding any budget is a refusal, even if a valid path exists', async (t) => {
  t.type(await validate([server, ...times(63, () => sub)], [root]), Array);
  t.match(await validate([server, ...times(64, () => sub)], [root]), /budget of 64 certificates/);
  t.match(await validate([server, sub, Buffer.alloc(262_144)], [root]), /budget of 262,144 bytes/);
  const twins = times(11, () => party('Sub'));
  t.match(
    await validate(
      [server, sub, ...times(11, (i) => ca(SUB, twins[i])), ...twins.map((twin) => ca(twin, ROOT))],
      [root],
    ),
    /budget of 100 signature/,
  );

  const levels = times(9, (i) => party(`Level ${i}`));
  const lattice = (width, depth) => [
    leaf(SERVER, levels[0]),
    ...times(depth, (i) => times(width, () => ca(levels[i], levels[i + 1]))).flat(),
  ];
  t.equal((await validate(lattice(4, 4), [ca(levels[4])])).length, 256);
  t.match(await validate(lattice(7, 3), [ca(levels[3])]), /budget of 256 valid paths/);
  t.match(await validate(lattice(7, 8), [root]), /budget of 20,000 path-building steps/);
});

t.test('installed intermediates are ignored only when they exhaust a budget', async (t) => {
  const levels = times(3, (i) => party(`Level ${i}`));
  const tangle = [SUB, ...levels].flatMap((lower, i) => times(7, () => ca(lower, levels[i] ?? ROOT)));
  const using = (installed) => ({ baseline: new Baseline(anchorsOf([root]), anchorsOf(installed)) });
  t.same(idsOf(await validate([server, sub], [], using(tangle))), idsOf([[server, sub, root]]));
  t.match(await validate([server], [], using(tangle)), /budget of/, 'a leaf alone has no fallback');
  const expired = ca(SUB, ROOT, { notAfter: NOW - 1000 });
  t.match(await validate([server, root], [], using([expired])), /"Sub" expired/);
});

t.test('a trace lists the paths of the result, even if the result is cached', async (t) => {
  const baseline = new Baseline(anchorsOf([root]));
  const chain = [server, sub, ca(SUB, party('Other'))].map(({ der }) => der);
  const request = { chain, host: null, at: NOW };
  const candidates = await baseline.validate(request);
  const trace = { paths: [], deadEnds: [] };
  await baseline.validate(request, trace);
  t.same(idsOf(trace.paths.map(({ path }) => path)), idsOf(candidates.map(({ path }) => path)));
  t.match(trace.deadEnds, { length: 1, 0: { problem: /^"Other", the issuer of "Sub"/ } });
});

t.test('a cached result is not reused for another validity period, host, depth or chain', async (t) => {
  const brief = ca(SUB, ROOT, { notAfter: NOW + DAY });
  const late = ca(SUB, ROOT, { notBefore: NOW + DAY });
  const shortRoot = ca(ROOT, ROOT, { notAfter: NOW + 5 * DAY });
  const baseline = new Baseline(anchorsOf([shortRoot]));
  const chain = [server, brief, late];
  const at = (time) => ({ baseline, at: time });
  const counts = [];
  for (const time of [NOW, NOW + DAY - 1, NOW + DAY, NOW + DAY + 999, NOW + DAY + 1000, NOW + DAY + 999, NOW])
    counts.push((await validate(chain, [], at(time))).length);
  t.same(counts, [1, 1, 2, 2, 1, 2, 1]);
  t.match(await validate(chain, [], { ...at(NOW), host: 'other.example' }), /not valid for/);
  t.match(await validate(chain, [], { ...at(NOW), maxDepth: 0 }), /maximum depth|not valid before/);
  t.match(await validate([server], [], at(NOW)), /neither/);
  t.type(await validate(chain, [], at(NOW + 4 * DAY)), Array);
  t.match(
    await validate(chain, [], at(NOW + 6 * DAY)),
    /expired/,
    "the root's validity also limits the cache",
  );
  const first = await validate(chain, [], at(NOW));
  const again = await validate(chain, [], at(NOW + 1));
  t.equal(first[0], again[0], 'the result is reused within one validity period');
});

t.test('a signature that verified under one key is not accepted for another key', async (t) => {
  const baseline = new Baseline(anchorsOf([ca(party('Root'))]));
  for (let round = 0; round < 2; round++)
    t.match(await validate([server, sub], [], { baseline }), /does not verify/);
});

t.test('pathLen above 0, and a root that is not self-issued', async (t) => {
  const middle = party('Middle');
  const chain = [server, ca(SUB, middle), ca(middle, ROOT)];
  t.match(
    await validate(chain, [ca(ROOT, ROOT, { pathLength: 1 })]),
    /allows 1 intermediate below it \(pathLen\), and has 2/,
  );
  t.type(await validate([server], [sub], { maxDepth: 0 }), Array, 'a root does not count as an intermediate');
});

t.test('among equally specific failures, the first by id is reported', async (t) => {
  const broken = [ca(SUB, ROOT, { notAfter: NOW - 1000 }), ca(SUB, ROOT, { notBefore: NOW + DAY })];
  t.match(
    await validate([server, ...broken], [root]),
    broken[0].id < broken[1].id ? /expired/ : /not valid before/,
  );
  const baseline = new Baseline(anchorsOf([root]));
  const fresh = () => validate([server, sub], [], { baseline, at: server.notBefore });
  t.equal((await fresh())[0], (await fresh())[0], "a result is cached from a certificate's first instant");
});
