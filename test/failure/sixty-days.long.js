import fs from 'node:fs';
import http from 'node:http';
import t from 'tap';
import { openState, sync, verifyChain } from 'lrplus/client';
import { fetchSources } from '#publisher/fetch/fetch-sources.js';
import { day, LONG } from '../helpers/decisions.js';
import { startMirror } from '../helpers/mirror.js';
import { lrplusJson } from '../helpers/run.js';
import {
  bySerial,
  certdata,
  changeset,
  pemReport,
  recordsReport,
  unknownCertificates,
} from '../helpers/sources.js';
import { withoutTimeWarnings, listening, newWorld, outcome } from '../helpers/world.js';
import { ca, leaf, party, pem } from '../helpers/x509.js';

const R = party('Root');
const SERVER = party('Server');
const root = ca(R, R, LONG);

/** For each CA, the day on which it first appears in the reports, and the day on which a source revokes it. */
const CAS = Object.entries({
  old: [0],
  recent: [0],
  new: [9],
  byOneCrl: [0, 11],
  byRecords: [0, 14],
  late: [0, 52],
}).map(([name, [firstDay, revoked = Infinity]]) => {
  const key = party(name);
  return { name, firstDay, revoked, certificate: ca(key, R, LONG), leaf: leaf(SERVER, key, LONG) };
});

const during = (n, ...spans) => spans.some(([first, last = first]) => n >= first && n <= last);

function oneCrlOn(n) {
  const listed = CAS.filter(({ name, revoked }) => name !== 'byRecords' && revoked <= n).map(
    ({ certificate }) => bySerial(certificate, { last_modified: day(1) }),
  );
  // The newest entry of all is withdrawn on day 3.
  const others = unknownCertificates(30)
    .map((each, i) => bySerial(each, { last_modified: day(2) - i }))
    .slice(n < 3 ? 0 : 1);
  return changeset([...listed, ...others], day(n));
}

/** What the public services answer on day `n`. */
function service(n, name) {
  const present = CAS.filter(({ firstDay }) => firstDay <= n);
  if (name === 'onecrl') {
    if (during(n, [5])) return { body: oneCrlOn(n), headers: { backoff: 86_400 + 60 } };
    if (during(n, [16])) return oneCrlOn(n).slice(0, 900);
    if (during(n, [17, 18])) return changeset([bySerial(unknownCertificates(1)[0])], day(n));
    if (during(n, [22, 31])) return n % 2 ? oneCrlOn(2) : { status: 503, headers: { 'retry-after': 600 } };
    return oneCrlOn(n);
  }
  if (name === 'certdata')
    return during(n, [8, 10], [43, 48]) ? '<html>Rate limit</html>' : certdata([root, 'TRUSTED_DELEGATOR']);
  if (name === 'records') {
    const rows = present.map((each) => [
      each.certificate,
      each.name === 'byRecords' && each.revoked <= n ? 'Revoked' : undefined,
    ]);
    if (n >= 35) return { status: 410 };
    return recordsReport(
      during(n, [6, 8]) ? rows.slice(0, 2) : [...rows, ...unknownCertificates(30).map((each) => [each])],
    );
  }
  if (name === '2010')
    return during(n, [9])
      ? { status: 403 }
      : pemReport(during(n, [12, 20]) ? [] : [root, present[0].certificate]);
  return pemReport(
    Number(name) === new Date(day(n)).getUTCFullYear()
      ? present.slice(1).map(({ certificate }) => certificate)
      : [],
  );
}

/** What a CDN in front of the feed answers on day `n`. `heads` has the feed's head for each day so far. */
function cdn(world, n, heads, { url }) {
  if (url.includes('delta') && during(n, [4, 13])) return n % 2 ? 403 : 503;
  if (url.endsWith('head.json') && during(n, [14, 21])) return heads[n - 3];
  if (url.includes('head.json') && during(n, [50, 58])) return heads[49];
  const file = world.path('feed', url.split('?')[0]);
  return fs.existsSync(file) ? fs.readFileSync(file) : 403;
}

t.test('sixty days of cron against services that misbehave', async (t) => {
  const world = await newWorld(t);
  const heads = [];
  const folder = world.stateFolder('client');
  const source = (name) => world.path('sources', name);
  let n = 0;
  const mirror = await startMirror(t, (name) => service(n, name));
  const server = http.createServer((request, response) => {
    const answer = cdn(world, n, heads, request);
    return typeof answer === 'number' ? response.writeHead(answer).end() : response.end(answer);
  });
  const feed = `http://127.0.0.1:${await listening(t, server)}`;
  const log = [];

  for (; n < 60; n++) {
    const at = new Date(day(n));
    await fetchSources({ out: source(''), mirror: mirror.url, now: () => day(n) });
    // The operator acts only once: on day 40, after an alarm, they retire the CCADB report, which is no longer served.
    const records =
      n < 40
        ? { revoked: [source('onecrl.json'), source('ccadb-records.csv')] }
        : { revoked: [source('onecrl.json')], retire: n === 40 ? ['ccadb'] : [] };
    const { warnings } = await world.publish({
      views: { mozilla: source('certdata.txt') },
      certs: [source('ccadb')],
      at,
      ...records,
    });
    heads.push(fs.readFileSync(world.path('feed/mozilla/head.json')));
    await sync({ feed, publisher: world.publisher.publicKey, view: 'mozilla', state: folder, at });

    const [ofFeed, ofClient] = await Promise.all(
      [
        ['--feed', world.feed],
        ['--state', folder],
      ].map((where) => lrplusJson(['status', ...where, '--at', at.toISOString()])),
    );
    // Verify at the last moment before the next day's run.
    const state = await openState(folder, { now: () => day(n + 1) - 1 });
    const verdicts = {};
    for (const each of CAS.filter(({ firstDay }) => firstDay <= n))
      verdicts[each.name] = await outcome(
        verifyChain({ chain: pem(each.leaf, each.certificate), host: 'localhost', state }),
      );
    log.push({ n, verdicts, warnings: withoutTimeWarnings(warnings), feed: ofFeed, client: ofClient });
  }

  const days = (test) => log.filter(test).map((entry) => entry.n);
  const refusesGoodCa = ({ n: then, verdicts }) =>
    CAS.some(
      ({ name, firstDay, revoked }) => firstDay <= then && then < revoked && verdicts[name] !== 'accepted',
    );
  t.same(
    days(refusesGoodCa),
    [28, 29, 30, 31, 56, 57, 58],
    'only an outage of OneCRL, and a CDN that is stuck, outlast the horizon',
  );
  t.same(
    days((entry) => refusesGoodCa(entry) && log[entry.n - 2].client.status !== 1),
    [],
    'status raised an alarm two days before each such refusal',
  );
  t.same(
    days(({ client }) => client.status !== 0),
    [26, 27, 28, 29, 30, 31, 39, 47, 48, 54, 55, 56, 57, 58],
    'its only other alarms were for sources that nearly expired',
  );
  t.same(
    [26, 39, 48].map((then) => log[then].feed.json.problems.map((problem) => problem.source)),
    [['onecrl'], ['ccadb'], ['roots']],
  );
  t.same(
    days(({ feed: { status }, warnings }) => status !== 0 && warnings.length === 0),
    [],
    'publish warned whenever the feed was about to expire',
  );
  t.same(
    days(
      ({ n: then, warnings }) => during(then, [0, 14], [32, 37], [40, 45], [49, 59]) && warnings.length > 0,
    ),
    [],
    'publish never warned while every source was fresh',
  );

  t.match(log[15].warnings, [/certificates-2010\.csv: it was last downloaded/]);

  const lastAccepted = (name) => days(({ verdicts }) => verdicts[name] === 'accepted').at(-1);
  t.same(
    ['byOneCrl', 'byRecords'].map(lastAccepted),
    [10, 13],
    'a revocation reaches the client on the same day, and stays',
  );
  t.same(
    [lastAccepted('late'), log[59].verdicts.late],
    [55, 'revoked'],
    'a client that gets no updates stops accepting at its horizon',
  );
});
