import fs from 'node:fs';
import http from 'node:http';
import t from 'tap';
import { openState, sync } from 'lrplus/client';
import { keygen } from 'lrplus/publisher';
import { lrplus, lrplusJson } from '../../helpers/run.js';
import { bySerial, changeset } from '../../helpers/sources.js';
import { listening, newWorld, until } from '../../helpers/world.js';
import { DAY, NOW } from '../../helpers/x509.js';

const day = (n) => new Date(NOW + n * DAY);

// Day 3 renews every source except view alpha's OneCRL, which expires on day 7.
const world = await newWorld(t);
const views = { alpha: world.files.views.alpha, beta: world.files.views.beta };
await world.publish({
  views,
  at: day(0),
  revoked: [`alpha=${world.write('onecrl.json', changeset([bySerial(world.pki.certificates.crossB)]))}`],
});
await world.publish({ views, at: day(3) });
await world.sync('alpha');
const feed = world.feed;
const state = world.stateFolder('alpha');
const words = (n, ...more) => ['status', '--at', day(n).toISOString(), ...more];

t.test('status exits 1 from two days before a source expires, and names the source', async (t) => {
  const port = await listening(
    t,
    http.createServer(({ url }, response) => response.end(fs.readFileSync(feed + url))),
  );
  const [fine, near, expired, narrow, other, behind] = await Promise.all(
    [
      words(4.9, '--feed', feed, '--publisher', world.publisher.publicKey),
      words(5, '--feed', `http://127.0.0.1:${port}`),
      words(8.5, '--state', state),
      words(6, '--state', state, '--within', '12h'),
      words(7.5, '--feed', feed, '--view', 'beta'),
      words(2, '--state', state),
    ].map((each) => lrplusJson(each)),
  );
  t.has(fine, {
    status: 0,
    json: {
      ok: true,
      reason: null,
      views: { beta: { epoch: 2, sources: { roots: { contract: 'F', status: 'fresh' } } } },
    },
  });
  t.match(near, {
    status: 1,
    json: {
      ok: false,
      reason: 'horizon-near',
      problems: { length: 1, 0: { view: 'alpha', source: 'onecrl' } },
    },
  });
  t.same(Date.parse(near.json.views.alpha.sources.onecrl.horizon), +day(7));
  t.match(expired, {
    status: 1,
    json: {
      reason: 'horizon-expired',
      message: /"onecrl" expired at/,
      views: { alpha: { sources: { onecrl: { status: 'lapsed' }, policy: { status: 'lapsing' } } } },
    },
  });
  t.same([narrow.status, other.status, behind.status, behind.json.reason], [0, 0, 1, 'clock-behind']);
  t.match(await lrplus(words(6, '--feed', feed)), {
    status: 1,
    stdout: /^view "alpha": source "onecrl" expires at .*\n\n.*\bhorizon\b[^]*onecrl .* lapsing/,
  });
});

t.test('status fails on a feed or state folder that it cannot read or verify', async (t) => {
  fs.cpSync(feed, world.path('truncated'), { recursive: true });
  fs.truncateSync(
    world.path(
      'truncated/beta',
      fs.readdirSync(`${feed}/beta`).findLast((name) => name.startsWith('checkpoint')),
    ),
    3000,
  );
  const cases = [
    [[], 2, /needs --feed or --state/],
    [['--view', 'alpha', '--state', state], 2, /--view cannot be used with --state alone/],
    [['--feed', world.path('pki')], 2, /is not a feed/],
    [['--state', world.path('none')], 2, /holds no installed state/],
    [['--feed', world.path('truncated')], 1, /view "beta": .*malformed/],
    [['--feed', feed, '--publisher', keygen(world.path('other')).publicKey], 1, /other than the pinned/],
  ];
  const results = await Promise.all(cases.map(([more]) => lrplusJson(words(3, ...more))));
  for (const [i, [, status, message]] of cases.entries()) t.match(results[i], { status, json: { message } });
});

t.test('status compares a state folder with a feed', async (t) => {
  const newer = world.copyOfFeed('newer');
  await world.publish({ feed: newer, views, at: day(4) });
  const [same, behind] = await Promise.all(
    [feed, newer].map((each) => lrplusJson(words(4, '--state', state, '--feed', each))),
  );
  t.has(same, { status: 0, json: { ok: true, reason: null } });
  t.has(behind, { status: 1, json: { reason: 'behind', problems: [{ view: 'alpha', source: null }] } });
});

t.test('sync also warns before a source expires, and follow warns only once', async (t) => {
  const warnings = async (n) => (await sync({ feed, state, at: day(n) })).warnings;
  t.same(await warnings(3.9), []);
  t.match(await warnings(4), [/^source "onecrl" expires at [^,]*; from then on/]);
  t.match(await warnings(8), [/^source "onecrl" expired at .*, and 2 others by/]);

  let polls = 0;
  const now = () => {
    polls++;
    return +day(5);
  };
  const open = await openState(state, { now });
  const heard = [];
  const stop = open.on('warning', ({ message }) => heard.push(message)).follow({ feed, interval: 5 });
  await until(() => polls > 8);
  stop();
  t.match(heard, { length: 1, 0: /"onecrl" expires/ });
});
