import t from 'tap';
import { leafWorld } from '../../helpers/leaves.js';
import { crlSet, crx, filetime, logged, trustAnchor, trustList } from '../../helpers/programs.js';
import * as x from '../../helpers/x509.js';

const { DAY, NOW } = x;
const THEN = NOW - 10 * DAY;
const SECONDS = (NOW - 10 * DAY) / 1000;
const OK = 'not-checked';
const NO = 'distrusted';

t.test("Chrome's root constraints are enforced", async (t) => {
  const { root, publish, verifyLeaves, leaf } = await leafWorld(t);
  const sct = (...offsets) => leaf({ extensions: [logged(...offsets.map((offset) => THEN + offset))] });
  const issued = (offset) => leaf({ notBefore: THEN + offset });
  const named = (...names) => leaf({ names: ['localhost', ...names].map(x.dns) });
  const sets = (...each) => each.map((set) => `constraints: { ${set} }`).join('\n');
  const early = `sct_not_after_sec: ${SECONDS}`;
  const old = 'max_version_exclusive: "153.0"';

  for (const [constraints, leaves, expected] of [
    [sets(early), [sct(0), sct(1), sct(1, 0), issued(-DAY)], [OK, NO, OK, NO]],
    [sets(`sct_all_after_sec: ${SECONDS}`), [sct(1), sct(1, 0), leaf()], [OK, NO, NO]],
    [sets(`validity_starts_not_after_sec: ${SECONDS}`), [issued(0), issued(1000)], [OK, NO]],
    [sets(`validity_starts_after_sec: ${SECONDS}`), [issued(0), issued(1000)], [NO, OK]],
    [
      sets('permitted_dns_names: ["localhost", "Example.org"] permitted_dns_names: ".below.test"'),
      ['example.org', '*.example.org', 'notexample.org', 'below.test', 'a.below.test'].map((name) =>
        named(name),
      ),
      [OK, OK, NO, NO, OK],
    ],
    [sets(`${early} min_version: "153.0"`, old), [sct(0), sct(1)], [OK, NO]],
    [sets(old), [sct(0)], [NO]],
    [sets(early, 'min_version: "1"'), [sct(1)], [OK]],
    [sets(early, 'permitted_dns_names: "localhost"'), [named(), named('a.test')], [OK, NO]],
    [sets(`${early}, permitted_dns_names: "a.test"`), [sct(0)], [NO]],
  ]) {
    await publish({ views: { v: `version_major: 1\n${trustAnchor(root, constraints)}` } });
    t.equal(await verifyLeaves(leaves), expected.join(), constraints);
  }

  const policy = { distrust: [{ root: root.fingerprint, after: new Date(THEN).toISOString() }] };
  const both = (notBefore) => leaf({ notBefore, extensions: [logged(THEN)] });
  const { file } = await leafWorld(t);
  await publish({
    views: { v: [root, trustAnchor(root, sets(early))] },
    policy: file(`${JSON.stringify(policy)}\n`),
  });
  t.equal(
    await verifyLeaves([both(THEN), both(NOW), issued(0)]),
    [OK, NO, NO].join(),
    'all restrictions on a root apply together',
  );
});

t.test("Chrome's text format is parsed, and a root with an unknown field is left out", async (t) => {
  const { root, ca, publish, warnings, verifyLeaves, leaf } = await leafWorld(t);
  const other = x.ca(x.party('Other'));
  const absent = x.ca(x.party('Absent'));
  const escaped = [...root.der].map((byte) => `\\${byte.toString(8)}`);
  const inline = `trust_anchors: < der: "${escaped.slice(0, 9).join('')}"\n'${escaped.slice(9).join('')}' display_name: "a # }"; >\n`;
  t.same(await warnings({ views: { v: inline }, certs: [ca] }), []);
  t.equal(await verifyLeaves(leaf()), OK);

  const additional = (more) =>
    trustAnchor(other) + trustAnchor(root, more).replace('trust_anchors', 'additional_certs');
  for (const [text, expected, warned] of [
    [additional('eutl: true'), 'baseline-failed', []],
    [additional('tls_trust_anchor: true'), OK, []],
    [trustAnchor(root) + trustAnchor(absent), OK, [/left out 1 root that no --certs file holds/]],
    [`${trustAnchor(root)} mtc_anchors { log_id: "\\x01" }`, OK, [/"mtc_anchors" is not understood/]],
    [
      trustAnchor(other) + trustAnchor(root, 'constraints { index_after: 1 }'),
      'baseline-failed',
      [/"Root".*"index_after"/],
    ],
    [[root, trustAnchor(other) + trustAnchor(root, 'novel: true')], 'baseline-failed', [/"Root".*"novel"/]],
  ]) {
    t.match((await warnings({ views: { v: text }, certs: [root, ca, other] })).join(), warned[0] ?? /^$/);
    t.equal(await verifyLeaves(leaf()), expected);
  }
  t.match(await warnings({ views: { v: trustAnchor(root, 'constraints { sct_not_after_sec: 1 }') } }), [
    /too old to enforce/,
  ]);

  for (const [text, problem] of [
    [trustAnchor(root).slice(0, -2), /truncated/],
    [trustAnchor(absent), /--certs must give their certificates/],
    [trustAnchor(root, 'constraints { sct_not_after_sec: soon }'), /line 1: sct_not_after_sec: "soon"/],
    [trustAnchor(root, 'constraints: 1'), /must be a block/],
    [trustAnchor({ fingerprint: 'abc' }), /no sha256_hex/],
    [[1, 2].map((n) => trustAnchor(root, `constraints { sct_not_after_sec: ${n} }`)), /listed twice/],
  ])
    await t.rejects(publish({ views: { v: text } }), problem);
});

t.test("the restrictions in Microsoft's trust list are enforced", async (t) => {
  const { root, ca, publish, warnings, verifyLeaves, leaf } = await leafWorld(t);
  const [servers, clients] = [x.SERVER_AUTH, x.CLIENT_AUTH].map((usage) => x.seq(x.oid(usage)));
  const leaves = [THEN - 1000, THEN].map((notBefore) => leaf({ notBefore }));
  for (const [properties, expected] of [
    [{ 9: servers, 11: Buffer.from('name', 'utf16le') }, [OK, OK]],
    [{ 98: undefined }, [OK, OK]],
    [{ 9: clients }, [NO, NO]],
    [{ 104: filetime(THEN) }, [NO, NO]],
    [{ 104: Buffer.alloc(0) }, [NO, NO]],
    [{ 104: filetime(NOW + 30 * DAY) }, [OK, OK]],
    [{ 126: Buffer.alloc(0) }, [OK, OK]],
    [{ 122: servers }, [NO, NO]],
    [{ 122: clients }, [OK, OK]],
    [{ 126: filetime(THEN) }, [OK, NO]],
    [{ 126: filetime(THEN), 127: servers }, [OK, NO]],
    [{ 126: filetime(THEN), 127: clients }, [OK, OK]],
  ]) {
    t.same(await warnings({ views: { v: trustList([[root, properties]]) } }), []);
    t.equal(await verifyLeaves(leaves), expected.join(), Object.keys(properties).join());
  }
  const other = x.ca(x.party('Other'));
  const novel = trustList([[other], [root, { 84: x.seq() }]]);
  t.match(await warnings({ views: { v: novel }, certs: [root, ca, other] }), [
    /entry 2: left out the root "Root".*11\.84/,
  ]);
  t.equal(await verifyLeaves(leaf()), 'baseline-failed');

  await t.rejects(
    publish({ views: { v: trustList([[root]], '1.3.6.1.4.1.311.10.3.30') } }),
    /not the list of roots/,
  );
  await t.rejects(publish({ views: { v: Buffer.from('MSCF\0\0\0\0rest') } }), /Windows cabinet/);
  for (const flag of ['certs', 'revoked'])
    await t.rejects(publish({ [flag]: [novel] }), /Microsoft trust list/);
});

t.test("Chrome's CRLSet revokes CAs and leaves, and sets a horizon", async (t) => {
  const sameName = x.ca(x.party('Issuer'));
  for (const [what, entries, expected] of [
    ['a CA by serial', ({ root, ca }) => ({ serials: [[root, ca]] }), 'revoked'],
    ['that serial under another key', ({ ca }) => ({ serials: [[sameName, ca]] }), 'not-covered'],
    ['a key', ({ ca }) => ({ blocked: [ca] }), 'revoked'],
    ["a root's key", ({ root }) => ({ blocked: [root] }), 'revoked'],
    ['a subject with another key', ({ ca }) => ({ limited: [[ca, sameName]] }), 'revoked'],
    ['a subject with its allowed key', ({ ca }) => ({ limited: [[ca, sameName, ca]] }), 'not-covered'],
    ['a leaf by serial', ({ ca }, leaf) => ({ serials: [[ca, leaf]] }), 'leaf-revoked'],
    ["a leaf's key", (_, leaf) => ({ blocked: [leaf] }), 'leaf-revoked'],
  ]) {
    const pki = await leafWorld(t);
    const leaf = pki.leaf();
    t.same(await pki.warnings({ revoked: [crx(crlSet(entries(pki, leaf)))] }), []);
    await pki.publish();
    t.equal(await pki.verifyLeaves(leaf), expected, what);
  }

  const { publish, warnings, verifyLeaves, leaf } = await leafWorld(t);
  t.match(await warnings({ revoked: [crlSet({ NotAfter: SECONDS })] }), [/this CRLSet expired at/]);
  t.equal(await verifyLeaves(leaf(), { day: 6 }), 'not-covered');
  await publish({ revoked: [crlSet({ Sequence: 5, NotAfter: (NOW + 4 * DAY) / 1000 })] });
  t.match(await warnings({ revoked: [crlSet({ Sequence: 4 })] }), [/is older/]);
  t.equal(await verifyLeaves(leaf(), { day: 4.1 }), 'horizon-expired');
  for (const order of ['slice', 'toReversed']) {
    const pki = await leafWorld(t);
    const editions = [1, 4].map((n) => crlSet({ Sequence: n, NotAfter: (NOW + n * DAY) / 1000 }));
    await pki.publish({ revoked: editions[order]() });
    t.equal(
      await pki.verifyLeaves(pki.leaf(), { day: 3.9 }),
      'not-covered',
      'the newer of two sets the horizon',
    );
  }
  const complete = crlSet({ serials: [[sameName, sameName]] });
  for (const [bytes, problem] of [
    [crlSet({ DeltaFrom: 3 }), /not a delta/],
    [complete.subarray(0, -1), /truncated/],
    [crlSet({ NumParents: 2 }), /header says 2/],
    [crx(complete).subarray(0, -30), /archive is damaged/],
    [crx(complete, 'other'), /no "crl-set"/],
  ])
    await t.rejects(publish({ revoked: [bytes] }), problem);
});
