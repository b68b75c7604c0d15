import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { verifyChain } from 'lrplus/client';
import { fetchSources } from '#publisher/fetch/fetch-sources.js';
import { fetchedAt } from '#publisher/sources/fetch-record.js';
import { startMirror } from '../../helpers/mirror.js';
import { lrplus, lrplusJson, ROOT } from '../../helpers/run.js';
import {
  bySerial,
  certdata,
  changeset,
  pemReport,
  recordsReport,
  unknownCertificates,
} from '../../helpers/sources.js';
import { withoutTimeWarnings, newWorld, outcome } from '../../helpers/world.js';
import { ca, DAY, leaf, NOW, party, pem } from '../../helpers/x509.js';

const [R, A, B, server] = ['Root', 'CA A', 'CA B', 'Server'].map((subject) => party(subject));
const root = ca(R);
const a = ca(A, R);
const b = ca(B, R);
const HOUR = DAY / 24;
/** At this date a run downloads only the PEM reports for 1994 to 1996. */
const EARLY = Date.parse('1996-06-01');
const list = (count, timestamp) =>
  changeset(
    [a, ...unknownCertificates(count)].map((each) => bySerial(each)),
    timestamp,
  );
const records = (count) => recordsReport([b, ...unknownCertificates(count)].map((each) => [each]));

async function setUp(t) {
  const world = await newWorld(t);
  const healthy = {
    onecrl: list(10, 5000),
    certdata: certdata([root, 'TRUSTED_DELEGATOR']),
    records: records(10),
    1995: pemReport([root, a, b]),
  };
  let faults = {};
  const mirror = await startMirror(
    t,
    (name) => ({ ...healthy, ...faults })[name] ?? (/^\d+$/.test(name) ? pemReport([]) : undefined),
  );
  const file = (name) => world.path('sources', name);
  const serve = (given = {}) => {
    faults = given;
    mirror.requests.splice(0);
  };
  const fetch = async (hours, given, more) => {
    serve(given);
    const result = await fetchSources({
      out: file(''),
      mirror: mirror.url,
      now: () => EARLY + hours * HOUR,
      ...more,
    });
    return { ...result, asked: mirror.requests.map(({ name }) => name).join() };
  };
  return { world, mirror, file, serve, fetch, age: (name) => (fetchedAt(file(name)) - EARLY) / HOUR };
}

t.test('fetch-sources, then publish and sync as the README says', async (t) => {
  const { world, mirror, file, serve } = await setUp(t);
  const options = { cwd: world.folder };
  const fetchAll = () => lrplusJson(['fetch-sources', '--out', 'sources', '--mirror', mirror.url], options);
  t.equal((await fetchAll()).json.files.length, 3 + new Date().getUTCFullYear() - 1993);
  const { version } = JSON.parse(fs.readFileSync(path.join(ROOT, 'package.json')));
  t.has(mirror.requests[0], {
    name: 'onecrl',
    headers: { 'user-agent': `lrplus/${version}`, 'accept-encoding': 'gzip' },
  });

  const line =
    'publish --key publisher.key --feed feed --view mozilla=sources/certdata.txt --certs sources/ccadb --revoked sources/onecrl.json --revoked sources/ccadb-records.csv';
  const published = await lrplus(line.split(' '), options);
  t.same([published.status, published.stderr.match(/warning.*/g)], [0, null]);
  const state = await world.client('mozilla');
  const verify = (...chain) => outcome(verifyChain({ chain: pem(chain), host: 'localhost', state }));
  t.same([await verify(leaf(server, A), a), await verify(leaf(server, B), b)], ['revoked', 'accepted']);

  const later = await world.publish({
    views: { mozilla: file('certdata.txt') },
    certs: [file('ccadb')],
    retire: ['onecrl', 'ccadb'],
    at: new Date(NOW + 5 * DAY),
  });
  t.match(withoutTimeWarnings(later.warnings), {
    length: 2,
    0: /certificates-\d+\.csv \(and \d+ other files\): it was last downloaded at/,
    1: /source "roots" \(the root store\) expires at/,
  });

  const before = fs.readFileSync(file('onecrl.json'), 'utf8');
  serve({ onecrl: before.slice(0, -5), 2001: { status: 403 } });
  t.match(await fetchAll(), {
    status: 2,
    stderr: /Year=2001 answered with HTTP status 403/,
    json: { reason: 'bad-input', message: /onecrl.*truncated.*\(and 1 more\)$/, failures: { length: 2 } },
  });
  t.equal(fs.readFileSync(file('onecrl.json'), 'utf8'), before, 'a bad download replaces nothing');
});

t.test('a failed or incomplete report keeps its old file and date, and the others continue', async (t) => {
  const { fetch, file, age } = await setUp(t);
  await fetch(0);
  const year = 'ccadb/certificates-1995.csv';
  const names = { onecrl: 'onecrl.json', certdata: 'certdata.txt', records: 'ccadb-records.csv' };
  for (const [report, answer, message] of [
    ['onecrl', { status: 500 }, /3 tries: HTTP status 500/],
    ['onecrl', list(10, 4999), /older than the last one/],
    ['onecrl', list(2, 6000), /3 entries where the last one had 11; .* --force/],
    ['onecrl', changeset([]), /is empty/],
    ['certdata', '<html>Sign in</html>', /not an attribute/],
    ['certdata', { status: 404 }, /was not found/],
    ['records', records(3), /4 entries where/],
    ['records', 'Maintenance', /not the report/],
    [1995, pemReport([]), /0 entries where the last one had 3/],
    [1995, pemReport([a]), /1 entry where/],
    [1995, pemReport([root, a, b]).slice(0, -200), /truncated/],
  ]) {
    const name = names[report] ?? year;
    await fetch(0);
    const before = fs.readFileSync(file(name));
    const { files, failures } = await fetch(1, { [report]: answer });
    t.match(failures, { length: 1, 0: { file: file(name), kept: true, message } });
    t.same(
      [files.length, age(name), age('ccadb/certificates-1996.csv'), fs.readFileSync(file(name))],
      [5, 0, 1, before],
    );
  }
  t.same(
    (await fetch(2, { onecrl: list(9, 6000), 1995: pemReport([a, b]) })).failures,
    [],
    'a report may lose one entry',
  );
  t.same(
    (await fetch(3, { onecrl: list(1, 1) }, { force: true })).failures,
    [],
    'with --force it may lose any number',
  );
  fs.writeFileSync(file('onecrl.json'), '{');
  t.same((await fetch(4)).failures, [], 'a damaged file is replaced');
});

t.test('a records report that is no longer published gives only a warning', async (t) => {
  const { fetch } = await setUp(t);
  t.match(await fetch(0, { records: { status: 410 } }), {
    files: { length: 5 },
    failures: { length: 0 },
    warnings: [/is gone; a feed works without it.*--retire ccadb$/],
  });
});

t.test('Retry-After and Backoff are honoured, also in later runs', async (t) => {
  const { fetch, age } = await setUp(t);
  const busy = (seconds) => ({ status: 503, headers: { 'retry-after': seconds } });
  const first = await fetch(0, {
    onecrl: { body: list(10, 5000), headers: { backoff: 7200, alert: '{"message":"moving"}' } },
    1996: busy(3600),
  });
  t.match(first, {
    asked: 'onecrl,certdata,records,1996,1995,1994',
    failures: [{ kept: false, message: /wait 3600 s/ }],
    warnings: [/notice: .*moving/],
  });
  t.match(await fetch(0.5), {
    asked: /^certdata,records,1995,1994$/,
    warnings: [
      /onecrl.* asked us not to download it again before 1996-06-01T02:00:00Z; the last good onecrl.json is kept/,
    ],
    failures: [{ message: /1996 asked us not/ }],
  });
  t.match((await fetch(1.5, { 1995: busy(99_999_999) })).asked, /^certdata,records,1996,1995,1994$/);
  t.match((await fetch(25)).asked, /^onecrl,certdata,records,1996,1994$/);
  await fetch(26);
  t.equal(age('ccadb/certificates-1995.csv'), 26, 'a wait lasts for a day at most');
});

t.test("a download's date allows for the Age header, and survives a crash or a link", async (t) => {
  const { fetch, file, age } = await setUp(t);
  await fetch(5, { onecrl: { body: list(10, 5000), headers: { age: 7200 } } });
  t.equal(age('onecrl.json'), 3);
  const old = fs.readFileSync(file('onecrl.json'));
  await fetch(6, { onecrl: list(11, 6000) });
  fs.symlinkSync(file('onecrl.json'), file('link'));
  t.equal(age('link'), 6);
  fs.writeFileSync(file('onecrl.json'), old);
  t.equal(age('onecrl.json'), 3, 'as if the new content had not been written');
  fs.writeFileSync(file('onecrl.json'), list(12));
  t.equal(fetchedAt(file('onecrl.json')), undefined);
});

t.test('a mirror with the paths of an earlier release still works', async (t) => {
  const { fetch } = await setUp(t);
  const moved = {
    onecrl: { status: 404 },
    certdata: { status: 404 },
    '/v1/buckets/security-state/collections/onecrl/records': list(1),
    '/nss-dev/nss/master/lib/ckfw/builtins/certdata.txt': certdata([root, 'TRUSTED_DELEGATOR']),
  };
  t.match(await fetch(0, moved), { files: { length: 6 }, failures: { length: 0 } });
});
