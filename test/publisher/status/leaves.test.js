import fs from 'node:fs';
import t from 'tap';
import { toPem } from '#certs/certificate.js';
import { fingerprintsOf } from '#certs/ecdsa-fingerprints.js';
import { filterOf, writeFilters } from '#scripts/lab/filters.js';
import { leafWorld } from '../../helpers/leaves.js';
import { logged } from '../../helpers/programs.js';
import * as x from '../../helpers/x509.js';

const { DAY, NOW } = x;
const scope = (...fields) => ({ extensions: [x.extension('2.5.29.28', true, x.seq(fields))] });
const point = (url) => x.der(0xa0, x.der(0xa0, x.uri(url)));
const dated = (day, more) => ({ thisUpdate: NOW + day * DAY, nextUpdate: NOW + (day + 3) * DAY, ...more });

t.test("the operator's own list revokes leaves, until they are lifted", async (t) => {
  const { world, root, ca, file, publish, warnings, verifyLeaves, leaf } = await leafWorld(t);
  const a = leaf();
  const b = leaf();
  const c = leaf();
  const d = leaf();
  await publish();
  t.equal(await verifyLeaves(a), 'not-checked');
  t.same(await warnings({ leafStatus: [a, `${b.fingerprint} compromised\n`] }), []);
  t.equal(await verifyLeaves([a, b, x.twinOf(b), c]), 'leaf-revoked,leaf-revoked,leaf-revoked,not-covered');

  t.match(await warnings({ leafStatus: [x.pem(c, ca, root)] }), {
    length: 2,
    0: /"Issuer" is treated as the chain/,
  });
  await publish({ views: { added: root }, leafStatus: [`added=${file(d)}`] });
  t.equal(
    await verifyLeaves([a, c, d], { view: 'added' }),
    'leaf-revoked,leaf-revoked,leaf-revoked',
    'a new view gets every revoked leaf',
  );
  const views = { v: root, added: root };
  t.same(await warnings({ views, lift: [a, `${b.fingerprint}\n`] }), []);
  t.equal(await verifyLeaves([a, b, c, d]), 'not-covered,not-covered,leaf-revoked,not-covered');
  t.match(await warnings({ views, lift: [a], leafStatus: [a] }), [/still lists .* stays revoked/]);
  t.equal(await verifyLeaves([a, b]), 'leaf-revoked,not-covered');

  const poisoned = leaf({ extensions: [x.extension('1.3.6.1.4.1.11129.2.4.3', true, x.der(5))] });
  for (const [options, problem] of [
    [{ leafStatus: [ca] }, /"Issuer" is a CA; .* --revoked/],
    [{ leafStatus: [`${ca.fingerprint}\n`] }, /is a CA/],
    [{ leafStatus: [poisoned] }, /precertificate/],
    [{ leafStatus: ['{"data":[]}\n'] }, /give it as --revoked/],
    [{ revoked: [d] }, /give a leaf as --leaf-status/],
  ])
    await t.rejects(publish(options), problem);

  const store = world.path(
    'feed',
    fs.readdirSync(world.feed).find((name) => name.startsWith('_leaves')),
  );
  fs.rmSync(store, { recursive: true });
  await publish({ views });
  t.equal(await verifyLeaves(c), 'leaf-revoked', "a view's copy replaces the lost file");
  for (const name of fs.readdirSync(world.feed, { recursive: true }))
    if (/leaves-\w+\.lrp$/.test(name)) fs.writeFileSync(world.path('feed', name), 'damaged');
  await t.rejects(publish({ views }), { code: 'state-damaged', message: /restore the feed/ });
});

t.test('the second ECDSA signature of a leaf is found on every curve', async (t) => {
  for (const namedCurve of ['P-256', 'P-384', 'P-521']) {
    const issuer = x.party('Issuer', 'ec', { namedCurve });
    const ca = x.ca(issuer);
    const leaf = x.leaf(x.party('server'), issuer);
    const twin = x.twinOf(leaf, namedCurve);
    t.same([twin.isSignedBy(ca), fingerprintsOf(leaf, ca)], [true, [leaf.fingerprint, twin.fingerprint]]);
  }
});

t.test("an issuing CA's CRL revokes its leaves, and sets their horizon", async (t) => {
  const { issuer, owner, server, publish, warnings, verifyLeaves, leaf } = await leafWorld(t);
  const a = leaf({ serial: Buffer.of(0, 0xff) });
  const b = leaf({ serial: Buffer.of(0xff) });
  const c = leaf();
  const elsewhere = x.leaf(server, owner, { serial: a.serial });
  t.same(
    await warnings({ horizon: 4 * DAY, leafStatus: [toPem('X509 CRL', x.crl(issuer, [a], dated(0)))] }),
    [],
  );
  t.equal(await verifyLeaves([a, b, elsewhere]), 'leaf-revoked,good,not-covered');
  t.equal(
    await verifyLeaves([b, elsewhere], { day: 3.1 }),
    'horizon-expired,not-covered',
    'only its own leaves expire',
  );

  await publish({ day: 2, leafStatus: [x.crl(issuer, [], dated(2))] });
  t.equal(await verifyLeaves([a, b], { day: 4 }), 'leaf-revoked,good', 'an entry that is dropped stays');
  t.match(
    await warnings({ day: 3, leafStatus: [x.crl(issuer, [c], dated(1, { nextUpdate: NOW + 9 * DAY }))] }),
    [/is older/],
  );
  const [absent] = await warnings({ day: 4 });
  t.match(absent, /the CRL of "Issuer"\) is not in this run/);
  t.equal(await verifyLeaves([b, c], { day: 5.1 }), 'horizon-expired,leaf-revoked');
  const retire = [/--retire (\S+)/.exec(absent)[1]];
  await publish({ day: 6, retire, lift: [c] });
  t.equal(await verifyLeaves([a, b, c], { day: 6 }), 'leaf-revoked,not-covered,not-covered');
  await publish({ day: 7, retire });
  t.equal(await verifyLeaves(a, { day: 7 }), 'leaf-revoked', 'retiring it again drops nothing');
});

t.test("a CRL's signature, scope and dates are checked", async (t) => {
  const { issuer, owner, root, ca, publish, warnings, verifyLeaves, leaf } = await leafWorld(t);
  for (const [crl, problem] of [
    [x.crl(x.party('Issuer'), []), /signature does not verify/],
    [x.crl(x.party('Stranger'), []), /is in none of the/],
    [x.crl(issuer, [], dated(1)), /after the publishing time/],
    [x.crl(issuer, [], scope(x.der(0x82, Buffer.of(0xff)))), /covers only CA certificates/],
    [x.crl(issuer, [], scope(x.der(0x84, Buffer.of(0xff)))), /indirect/],
  ])
    await t.rejects(publish({ leafStatus: [crl] }), problem);

  const naming = (url) => leaf({ extensions: [x.extension('2.5.29.31', false, x.seq(x.seq(point(url))))] });
  const one = naming('http://crl.example/1');
  const two = naming('http://crl.example/2');
  const listed = leaf();
  const delta = x.crl(issuer, [listed], { extensions: [x.extension('2.5.29.27', true, x.int(1))] });
  const shard = x.crl(issuer, [], scope(point('http://crl.example/1'), x.der(0x81, Buffer.of(0xff))));
  await publish({ leafStatus: [shard, delta] });
  t.equal(await verifyLeaves([one, two, listed]), 'good,not-covered,leaf-revoked');

  const outsider = x.party('Outsider');
  const given = { certs: [root, ca, x.ca(outsider)], leafStatus: [shard, x.crl(outsider, [])] };
  t.match(await warnings(given), { length: 1, 0: /"Outsider" matches no CA in its views/ });

  await publish({ leafStatus: [x.crl(owner, [ca])] });
  t.equal(await verifyLeaves(one), 'revoked', 'a CA that the CRL lists is revoked too');
  await publish({ lift: [ca] });
  t.equal(await verifyLeaves(one), 'good');
});

t.test('a hold that ends is reported, and lifted by the operator', async (t) => {
  const { issuer, publish, warnings, verifyLeaves, leaf } = await leafWorld(t);
  const held = leaf();
  await publish({ leafStatus: [x.crl(issuer, [held], { reason: 6 })] });
  t.same(await warnings({ leafStatus: [x.crl(issuer, [held], { reason: 6 })] }), [], 'still on hold');
  const delta = x.crl(issuer, [held], { reason: 8, extensions: [x.extension('2.5.29.27', true, x.int(1))] });
  t.match(
    await warnings({ leafStatus: [delta] }).then(String),
    /released its hold on 1 leaf/,
    'a delta CRL can release a hold',
  );
  const leafStatus = [x.crl(issuer, [], { thisUpdate: NOW })];
  t.match(await warnings({ leafStatus }), [
    new RegExp(`released its hold on 1 leaf .*${held.serial.toString('hex')}`),
  ]);
  t.equal(await verifyLeaves(held), 'leaf-revoked');
  t.same(await warnings({ leafStatus, lift: [held] }), []);
  t.equal(await verifyLeaves(held), 'good');
});

t.test('a fingerprint that turns out to be a CA revokes it', async (t) => {
  for (const which of ['ca', 'root']) {
    const pki = await leafWorld(t);
    const other = x.ca(x.party('Other'));
    await pki.publish({ views: { v: other }, certs: [other], leafStatus: [`${pki[which].fingerprint}\n`] });
    await pki.publish({ views: { v: [other, pki.root] } });
    t.equal(await pki.verifyLeaves(pki.leaf()), 'revoked', which);
  }
});

t.test("a CRL applies only to its own issuer's certificates", async (t) => {
  const { issuer, owner, server, root, ca, publish, verifyLeaves, leaf } = await leafWorld(t);
  const stranger = x.party('Stranger');
  const twin = x.party('Issuer');
  const otherRoot = x.ca(stranger);
  const sameName = x.ca(twin, stranger);
  const listed = leaf();
  const given = { views: { v: [root, otherRoot] }, certs: [sameName, otherRoot, root, ca] };
  await publish({ ...given, leafStatus: [x.crl(issuer, [listed, ca, root, sameName])] });
  t.equal(
    await verifyLeaves([listed, leaf()]),
    'leaf-revoked,good',
    'a CA from another issuer is not revoked by a listed serial number',
  );
  t.equal(
    await verifyLeaves(x.leaf(server, twin, { serial: listed.serial }), { chain: [sameName] }),
    'not-covered',
  );
  await publish({ ...given, lift: [listed] });
  t.equal(await verifyLeaves(listed), 'good', 'a lift finds the issuer beside another CA of the same name');
  await publish({ ...given, leafStatus: [x.crl(owner, [root])] });
  t.equal(await verifyLeaves(listed), 'revoked', 'a root on its own CRL');
});

t.test('a CRL applies neither to its own signer as a root, nor to its key under another name', async (t) => {
  const { issuer, server, ca, publish, verifyLeaves, leaf } = await leafWorld(t);
  const renamed = { ...issuer, subject: 'Renamed' };
  const alias = x.ca(renamed);
  const listed = leaf({ serial: ca.serial });
  await publish({ views: { v: [ca, alias] }, certs: [ca], leafStatus: [x.crl(issuer, [listed]), leaf()] });
  const underAlias = x.leaf(server, renamed, { serial: ca.serial });
  t.equal(await verifyLeaves([listed, leaf(), underAlias]), 'leaf-revoked,good,not-covered');
});

t.test('two editions in one run both revoke, and the newer sets the horizon', async (t) => {
  for (const order of ['slice', 'toReversed']) {
    const { issuer, publish, verifyLeaves, leaf } = await leafWorld(t);
    const a = leaf();
    const b = leaf();
    const c = leaf();
    await publish({
      day: 2,
      leafStatus: [x.crl(issuer, [a], dated(0)), x.crl(issuer, [b], dated(2))][order](),
    });
    t.equal(await verifyLeaves([a, b, c], { day: 4.9 }), 'leaf-revoked,leaf-revoked,good');
  }
});

t.test("a warning says that a skipped view does not get the run's revoked leaves", async (t) => {
  const { root, publish, warnings, leaf } = await leafWorld(t);
  await publish({ views: { v: root, other: root }, leafStatus: [leaf()] });
  t.match(await warnings(), [/"other" is not in this run, so it is not renewed$/]);
  t.match(await warnings({ leafStatus: [leaf()] }), [/get this run's revocations only when/]);
});

t.test('a client fetches 16 bytes a serial, and then what changed', async (t) => {
  const { issuer, publish, update, verifyLeaves, leaf } = await leafWorld(t);
  const many = Array.from({ length: 5000 }, (_, n) => ({ serial: Buffer.of(1, n >> 8, n) }));
  const later = Array.from({ length: 36 }, () => leaf());
  await publish({ leafStatus: [x.crl(issuer, many)] });
  t.ok((await update()).leafStatus.bytes < 16.1 * many.length);
  const costs = [];
  for (let n = 1; n <= later.length; n++) {
    const { views } = await publish({
      leafStatus: [x.crl(issuer, [...(n === 1 ? many : []), later[n - 1]])],
    });
    costs.push(views.v.leafStatus.newBytes);
  }
  t.ok(Math.max(...costs) < 3000);
  const { bytes, leafStatus } = await update();
  t.ok(bytes < 8000 && leafStatus.files < 10, 'small files are joined');
  t.equal(
    await verifyLeaves([...later, leaf({ serial: many[77].serial })]),
    Array(37).fill('leaf-revoked').join(),
  );
});

t.test('CRLite filters revoke leaves, and stay until they are replaced or retired', async (t) => {
  const { world, ca, publish, warnings, update, verifyLeaves, leaf } = await leafWorld(t);
  const [a, b, c] = [0, 1, 2].map(() => leaf({ extensions: [logged(NOW - DAY)] }));
  const unlogged = leaf();
  const [full, first, second] = [[a], [b], []].map((revoked) => filterOf(ca, revoked));
  let folders = 0;
  const given = (filters, day) => ({
    day,
    leafStatus: [writeFilters(world.path(`crlite-${++folders}`), filters, NOW + day * DAY)],
  });

  t.same(await warnings(given([full], 0)), []);
  t.equal(await verifyLeaves([a, b, unlogged]), 'leaf-revoked,good,not-covered');
  const { views } = await publish(given([full, first], 1));
  t.ok(views.v.leafStatus.newBytes < views.v.leafStatus.bytes - full.length + 1);
  t.equal(await verifyLeaves([a, b, c], { day: 1 }), 'leaf-revoked,leaf-revoked,good');

  t.match(await warnings({ ...given([full], 0), day: 2 }), [/is older/]);
  t.match(await warnings(given([full, second], 3)), [/is missing 1 file that it had before/]);
  t.equal(await verifyLeaves([b, c], { day: 7.9 }), 'leaf-revoked,good', 'a delta that goes missing stays');
  t.equal(await verifyLeaves([c, unlogged], { day: 8.1 }), 'horizon-expired,not-covered');
  t.equal(await verifyLeaves(c, { day: 8.1, leafStatus: false }), 'not-checked');

  t.same(await warnings(given([filterOf(ca, [a, b])], 4)), []);
  t.has(
    await update('v', { leafStatus: true }),
    { leafStatus: { files: 2 } },
    'a new full filter replaces all earlier filters',
  );
  await publish({ day: 5, retire: ['leaf-crlite'] });
  t.equal(await verifyLeaves([a, c], { day: 11.5 }), 'leaf-revoked,not-covered');
  await publish({ day: 6, retire: ['leaf-crlite'] });
  t.equal(await verifyLeaves(a, { day: 6 }), 'not-checked');
  await publish({ day: 7 });
  t.same(
    fs.readdirSync(world.feed, { recursive: true }).filter((name) => /leaves-\w+\.lrp/.test(name)),
    [],
    'no file is left',
  );
});

t.test('an incomplete CRLite folder is an error', async (t) => {
  const { world, ca, publish, warnings } = await leafWorld(t);
  const folder = world.path('crlite');
  const edited = (edit, filters = [filterOf(ca, []), filterOf(ca, [ca])]) => {
    writeFilters(folder, filters, NOW);
    const manifest = JSON.parse(fs.readFileSync(`${folder}/manifest.json`));
    edit(manifest);
    world.write('crlite/manifest.json', JSON.stringify(manifest));
    return { leafStatus: [folder] };
  };
  for (const [edit, problem] of [
    [() => fs.rmSync(`${folder}/1.filter.delta`), /1\.filter\.delta: no such file/],
    [
      () => fs.appendFileSync(`${folder}/full.filter`, '!'),
      /full\.filter: it does not have the size and SHA-256/,
    ],
    [(manifest) => (manifest.files[0].filename = '../publisher.key'), /not a plain file name/],
    [(manifest) => (manifest.files = []), /lists no filter/],
    [(manifest) => (manifest.generated_at += 3600), /after the publishing time/],
    [(manifest) => delete manifest.generated_at, /generated_at: missing/],
  ])
    await t.rejects(publish(edited(edit)), problem);
  await t.rejects(
    publish(edited(() => {}, [filterOf(ca, []).subarray(0, -1)])),
    /cannot be used: it is truncated/,
  );
  await t.rejects(publish({ leafStatus: [`${folder}/full.filter`] }), /with the manifest\.json/);
  const other = writeFilters(world.path('other'), [filterOf(ca, [])], NOW);
  await t.rejects(
    publish({ leafStatus: [other, ...edited(() => {}).leafStatus] }),
    /give each view only one/,
  );

  const asBefore = (manifest) =>
    Object.assign(manifest, { filters: manifest.files.slice(1), files: undefined });
  t.match(await warnings(edited(asBefore)), [/ignored 1 file .*full\.filter/, /begins with a delta/]);
});
