import fs from 'node:fs';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { openState } from 'lrplus/client';
import { fetchMessage } from '#scripts/lab/probe.js';
import {
  freePort,
  lrplus,
  lrplusJson,
  serve,
  serveArguments,
  startCommand,
  tempFolder,
} from '../../helpers/run.js';
import { dial, publishedWorld } from '../../helpers/world.js';
import { ca, leaf, party, pem } from '../../helpers/x509.js';

const world = await publishedWorld(t);
await world.sync('alpha');
const state = world.stateFolder('alpha');
const origin = await serve(t, world);
const url = `https://127.0.0.1:${origin.port}/`;
const chain = world.write('chain.pem', pem(world.pki.intermediates, world.pki.certificates.leaf));

t.test('keygen and certs write private keys with mode 600, and never overwrite a file', async (t) => {
  const cwd = tempFolder(t);
  for (const [words, key] of [
    [['keygen', '--out', 'keys/me'], 'keys/me.key'],
    [['certs', '--out', 'pki', '--algorithm', 'rsa2048'], 'pki/leaf.key'],
  ]) {
    t.equal((await lrplus(words, { cwd })).status, 0);
    const content = fs.readFileSync(`${cwd}/${key}`, 'utf8');
    t.same(
      [fs.statSync(`${cwd}/${key}`).mode & 0o777, content.split('\n')[0].includes('BEGIN PRIVATE')],
      [0o600, true],
    );
    t.match(await lrplus(words, { cwd }), { status: 2, stderr: /already exists/ });
    t.equal(fs.readFileSync(`${cwd}/${key}`, 'utf8'), content);
  }
});

t.test('get and verify agree, and print the documented JSON fields', async (t) => {
  const verified = await lrplusJson(['verify', chain, '--host', 'localhost', '--state', state]);
  t.match(verified, {
    status: 0,
    json: {
      accepted: true,
      reason: null,
      message: String,
      pid: /^[0-9a-f]{96}$/,
      lineage: Array,
      horizon: /Z$/,
    },
  });
  for (const more of [[], ['--early'], ['--http2'], ['--http2', '--early']]) {
    t.match(await lrplusJson(['get', url, '--state', state, ...more]), {
      status: 0,
      json: { pid: verified.json.pid, closureBytes: 296, status: 200, body: /LR\+ hint/ },
    });
  }
  t.match(await lrplus(['get', url, '--state', state]), {
    stdout: /^lrplus origin\n/,
    stderr: /Issuing CA → CA X → Root A/,
  });
  t.match(await lrplus(['verify', chain, '--host', 'localhost', '--roots', world.files.views.beta]), {
    status: 0,
    stdout: /baseline validation only/,
  });
});

t.test('a rejection is exit 1, with its reason', async (t) => {
  const at = (days) => ['--at', new Date(Date.now() + days * 86_400_000).toISOString()];
  for (const command of [
    ['get', url],
    ['verify', chain, '--host', 'localhost'],
  ]) {
    t.match(await lrplusJson([...command, '--state', state, ...at(8)]), {
      status: 1,
      json: { accepted: false, reason: 'horizon-expired', pid: String, lineage: Array, horizon: String },
    });
    t.match(await lrplus([...command, '--state', state, ...at(-3)]), {
      status: 1,
      stdout: '',
      stderr: /^refused \(clock-behind\): .*set the clock right, .*--recover.*\n$/,
    });
  }
  t.match(await lrplusJson(['verify', chain, '--host', 'localhost', '--state', state, '--max-depth', 1]), {
    status: 1,
    json: { reason: 'baseline-failed' },
  });

  const hostile = world.write(
    'hostile.pem',
    pem(leaf(party('\u001b]0;x\u0007\n\u009b\u202eEvil'), party('Nobody'))),
  );
  const { stdout, stderr } = await lrplusJson(['verify', hostile, '--host', 'localhost', '--state', state]);
  t.notMatch(
    stdout.trim() + stderr.trim(),
    /[\p{Cc}\p{Cf}]/u,
    "a certificate's text cannot control the terminal",
  );
});

t.test('bad usage, bad input and no connection are exit 2, with one JSON object', async (t) => {
  const serving = (key, cert) => serveArguments(world, key, cert);
  const stranger = party('Stranger');
  for (const [words, cause] of [
    [['frobnicate'], /unknown command/],
    [['sync', '--feed', world.feed], /--state/],
    [['verify', chain, '--host', 'localhost'], /--state, or --roots/],
    [['verify', chain, '--host', 'localhost', '--state', state, '--roots', chain], /cannot be used with/],
    [['verify', chain, '--host', 'localhost', '--state', state, '--at', 'tomorrow'], /ISO 8601/],
    [['verify', chain, '--host', 'a', '--host', 'b', '--state', state], /only once/],
    [
      ['verify', world.write('empty.pem', ''), '--host', 'localhost', '--state', state],
      /empty\.pem: the file is empty/,
    ],
    [['get', url, '--state', world.path('nowhere')], /run "lrplus sync" first/],
    [['get', url, '--state', state, '--mode', 'baseline'], /hint, catalog, derived/],
    [['get', url.replace('https', 'http'), '--state', state], /not an https/],
    [['get', `https://127.0.0.1:${await freePort()}/`, '--state', state], /ECONNREFUSED/],
    [
      ['publish', '--key', world.publisher.privateKey, '--feed', world.feed, '--view', `../x=${chain}`],
      /not a view name/,
    ],
    [
      ['publish', '--key', world.publisher.publicKey, '--feed', world.feed, '--view', `x=${chain}`],
      /publisher\.pub: it holds a public key/,
    ],
    [serving(world.write('stranger.key', stranger.key), chain), /stranger\.key: the key does not match/],
    [serving(world.path('stranger.key'), world.write('stranger.pem', pem(ca(stranger)))), /a CA certificate/],
    [[...serving(world.files.key, chain), '--port', origin.port], /cannot listen/],
    [[...serving(world.path('stranger.key'), chain), '--port', 0, '--workers', 2], /does not match/],
    [['inspect', world.write('notes.txt', 'hello')], /notes\.txt: it is not a selector/],
    [['inject', 'nonsense'], /no scenario/],
    [['measure', '--feed', world.feed], /go together/],
  ]) {
    t.match(await lrplusJson(words), { status: 2, json: { message: cause } }, words.slice(0, 1).join());
  }
  t.match(await lrplus([]), { status: 2, stderr: /Usage/ });
  t.match(await lrplus(['publish', '--help']), { status: 0, stdout: /--horizon/ });
});

t.test('inspect decodes messages, feeds, state folders and their files', async (t) => {
  const inspect = async (...words) => (await lrplusJson(['inspect', ...words])).json;
  const { profileId } = await inspect(state);
  const selector = await fetchMessage(origin.port, profileId);
  const catalog = await fetchMessage(origin.port);
  t.match(await inspect(world.write('selector', selector), '--state', state), {
    kind: 'selector',
    m: 6,
    refs: { 5: { type: 'context-status', value: { kind: 'good' }, contracts: ['C'] } },
  });
  t.match(await inspect(world.write('catalog', catalog.toString('hex'))), {
    kind: 'catalog',
    s: 4,
    entries: [{ profileId, m: 6 }],
  });
  t.match(await inspect(world.write('short', selector.subarray(0, 50))), {
    reason: 'bad-input',
    message: /it is truncated/,
  });
  t.match(await inspect(world.feed, '--publisher', world.publisher.publicKey), {
    kind: 'feed',
    views: { both: { epoch: 1, contexts: 7, signature: 'valid' } },
  });
  for (const file of [
    ...fs.readdirSync(world.path('feed/alpha')).map((name) => world.path('feed/alpha', name)),
    `${state}/pin.lrp`,
    `${state}/state.lrp`,
    chain,
  ]) {
    t.match(await lrplus(['inspect', file]), { status: 0, stdout: /^kind: / }, file.split('/').at(-1));
  }
});

t.test('demo shows a revocation and a lineage switch, on one screen', async (t) => {
  const { json } = await lrplusJson(['demo']);
  t.same(
    json.before.map(({ accepted }) => accepted),
    Array(9).fill(true),
  );
  t.same(
    json.after.map(({ client, reason }) => `${client} ${reason ?? 'ok'}`),
    ['alpha revoked', 'beta ok', 'both ok', 'direct ok', 'plain TLS ok'],
  );
  t.same(
    [json.selectors[0], json.switched.map(({ view }) => view), json.stale.map(({ reason }) => reason)],
    [json.selectors[1], ['both'], [undefined, 'horizon-expired']],
  );
  t.match(json.secondPublisher, [
    { client: 'gamma', mode: 'hint', accepted: true },
    { mode: 'catalog', accepted: true },
  ]);
  const lines = (await lrplus(['demo'])).stdout.split('\n');
  t.ok(lines.length <= 30 && lines.every((line) => line.length <= 110), 'one screen');
});

t.test('inject lists scenarios, runs one, and keeps a faulty origin running with --serve', async (t) => {
  t.match((await lrplus(['inject'])).stdout, /reordered-refs \* +warm-path +terminal-mismatch/);
  t.match(await lrplus(['inject', 'denied-edge']), {
    status: 0,
    stdout: /fault .*\n.*expected +edge-denied\n.*observed +edge-denied/,
  });
  for (const [name, reason] of [
    ['missing-ref', 'terminal-mismatch'],
    ['no-fault', null],
  ]) {
    const fault = await startCommand(t, ['inject', name, '--serve']);
    for (const more of [[], ['--mode', 'catalog'], ['--http2'], ['--early']])
      t.has((await lrplusJson(['get', fault.url, '--state', fault.state, ...more])).json, { reason });
  }
});

t.test(
  'a faulty origin sends no response before the request, which strict HTTP clients require',
  async (t) => {
    for (const name of ['no-fault', 'byte-at-a-time']) {
      const fault = await startCommand(t, ['inject', name, '--serve']);
      const installed = await openState(fault.state);
      for (const protocol of ['http/1.1', 'raw']) {
        const socket = await dial(fault.port, installed, { protocols: [protocol] });
        const answer = text(socket);
        const selectorEnd = socket.lrplus.closureBytes;
        await sleep(200);
        t.equal(socket.bytesRead, selectorEnd, `${name}, ${protocol}: nothing follows the selector`);
        socket.write('GET / HTTP/1.1\r\nhost: localhost\r\nconnection: close\r\n\r\n');
        t.match(
          await Promise.race([answer, sleep(10_000, 'no end', { ref: false })]),
          /^HTTP\/1.1 200 .*secret\n$/s,
        );
      }
      t.has((await lrplusJson(['get', fault.url, '--state', fault.state, '--early'])).json, {
        body: 'secret\n',
      });
    }
  },
);
