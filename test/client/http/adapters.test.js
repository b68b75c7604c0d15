import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import https from 'node:https';
import net from 'node:net';
import { text } from 'node:stream/consumers';
import got from 'got';
import t from 'tap';
import { connectHttp2, createDispatcher, LrplusAgent } from 'lrplus/client';
import { COMMAND } from '../../helpers/run.js';
import { listening, outcome, publishedWorld, until } from '../../helpers/world.js';

const CASES = ['hint', 'catalog', 'derived'].flatMap((mode) => [{ mode }, { mode, early: true }]);

async function setUp(t) {
  const world = await publishedWorld(t);
  const seen = { connections: 0, requests: 0 };
  const onRequest = async (request, response) => {
    seen.requests++;
    if (request.url === '/hang') return;
    if (request.url === '/away')
      return void response
        .writeHead(302, { location: `http://${request.headers.host ?? request.authority}/` })
        .end();
    if (request.url === '/close') response.setHeader('connection', 'close');
    response.end(`${request.httpVersion} ${await text(request).catch(() => '')}`);
  };
  const { port, origin } = await world.origin(
    { http2: true, onRequest },
    { onEvent: ({ event }) => event === 'connection' && seen.connections++ },
  );
  const state = await world.client('alpha');
  const revoke = () => world.publish({ revoked: [world.files.crossA] }).then(() => world.sync('alpha'));
  return { seen, origin, state, revoke, url: `https://127.0.0.1:${port}` };
}

async function post(url, options, body = 'hello') {
  const [response] = await once(https.request(url, { method: 'POST', ...options }).end(body), 'response');
  return { verdict: response.socket.lrplus, body: await text(response) };
}

t.test('LrplusAgent', async (t) => {
  const { seen, state, url, revoke, origin } = await setUp(t);
  const large = 'x'.repeat(1_000_000);
  for (const options of CASES) {
    const agent = new LrplusAgent({ state, ...options });
    const before = seen.connections;
    t.match(await post(url, { agent }), {
      body: '1.1 hello',
      verdict: { mode: options.mode, protocol: 'http/1.1' },
    });
    t.ok((await post(`${url}/close`, { agent }, large)).body === `1.1 ${large}`);
    t.equal(seen.connections - before, 1, 'keep-alive');
    t.equal((await post(url, { agent })).verdict.resumed, true);
    agent.destroy();
  }

  await until(() => origin.connections === 0);
  const agent = new LrplusAgent({ state, maxSockets: 2 });
  const before = seen.connections;
  await Promise.all(Array.from({ length: 12 }, () => post(url, { agent })));
  t.equal(seen.connections - before, 2, 'maxSockets counts connections that are still being verified');

  await revoke();
  const { requests } = seen;
  t.same(
    await Promise.all(Array.from({ length: 6 }, () => outcome(post(url, { agent })))),
    Array(6).fill('revoked'),
    'pooled and queued requests are refused',
  );
  t.equal(seen.requests, requests);
});

t.test('LrplusAgent aborts and times out at every stage', async (t) => {
  const { state, url } = await setUp(t);
  const silent = `https://127.0.0.1:${await listening(t, net.createServer())}`;
  for (const early of [false, true]) {
    const agent = new LrplusAgent({ state, early });
    for (const address of [silent, `${url}/hang`]) {
      await t.rejects(post(address, { agent, signal: AbortSignal.timeout(100) }), { name: 'AbortError' });
      const request = https
        .get(address, { agent, timeout: 100 })
        .on('timeout', () => request.destroy(new Error('too slow')));
      t.match(await once(request, 'error'), [{ message: 'too slow' }]);
    }
    await until(() => agent.totalSocketCount === 0);
  }
  t.equal(
    await outcome(post(silent, { agent: new LrplusAgent({ state, connectTimeout: 50 }) })),
    'no-connection',
  );
});

t.test('connectHttp2', async (t) => {
  const { state, url, revoke } = await setUp(t);
  const hanging = [];
  for (const options of CASES) {
    const session = await connectHttp2(url, { state, ...options });
    const answers = await Promise.all(
      ['a', 'b'].map((body) => text(session.request({ ':method': 'POST' }).end(body))),
    );
    t.same([answers, session.lrplus.mode], [['2.0 a', '2.0 b'], options.mode]);
    hanging.push(outcome(text(session.request({ ':path': '/hang' }))));
  }
  await revoke();
  t.same(
    await Promise.all(hanging),
    Array(CASES.length).fill('revoked'),
    'streams in flight end with the reason',
  );
  t.equal(await outcome(connectHttp2(url, { state })), 'revoked');
  await t.rejects(connectHttp2(url.replace('https', 'http'), { state }), /not an https/);
});

t.test('createDispatcher with global fetch', async (t) => {
  const { seen, state, url, revoke } = await setUp(t);
  const dispatchers = [];
  for (const http2 of [false, true]) {
    for (const options of CASES) {
      const verdicts = [];
      const dispatcher = createDispatcher({
        state,
        http2,
        connections: 1,
        ...options,
        onVerdict: (verdict) => verdicts.push(verdict),
      });
      for (const body of ['a', 'b'])
        t.equal(
          await (await fetch(url, { method: 'POST', body, dispatcher })).text(),
          `${http2 ? '2.0' : '1.1'} ${body}`,
        );
      t.match(verdicts, { length: 1, 0: { mode: options.mode } });
      dispatchers.push(dispatcher);
    }
    const dispatcher = createDispatcher({ state, http2 });
    await t.rejects(fetch(`${url}/hang`, { dispatcher, signal: AbortSignal.timeout(100) }), {
      name: 'TimeoutError',
    });
    t.equal(
      await outcome(fetch(`${url}/away`, { dispatcher })),
      'bad-input',
      'a redirect to http: is not followed',
    );
    await dispatcher.destroy();
  }
  await revoke();
  const { requests } = seen;
  for (const dispatcher of dispatchers) {
    t.equal(await outcome(fetch(url, { dispatcher })), 'revoked');
    await dispatcher.destroy();
  }
  t.equal(seen.requests, requests);
});

t.test(
  'the first pooled request after a revocation gets the lineage that the origin has switched to',
  async (t) => {
    const world = await publishedWorld(t);
    const { port, origin } = await world.origin({
      http2: true,
      onRequest: (_, response) => response.end('served'),
    });
    const state = await world.client('both');
    const url = `https://127.0.0.1:${port}`;
    const agent = new LrplusAgent({ state });
    const dispatchers = [false, true].map((http2) => createDispatcher({ state, http2, connections: 1 }));
    t.teardown(() => Promise.all([agent, ...dispatchers].map(async (each) => each.destroy())));
    const askAll = () =>
      Promise.all([
        ...dispatchers.map(async (dispatcher) => (await fetch(url, { dispatcher })).text()),
        post(url, { agent }).then(({ body }) => body),
      ]);
    const { pid } = (await post(url, { agent })).verdict;
    t.same(await askAll(), Array(3).fill('served'));

    await world.publish({ revoked: [world.files.crossA] });
    await origin.refresh();
    // The update is installed by another process while this one is busy.
    execFileSync(
      process.execPath,
      [COMMAND, 'sync', '--feed', world.feed, '--state', world.stateFolder('both')],
      { stdio: 'pipe' },
    );
    t.same(await askAll(), Array(3).fill('served'));
    t.not((await post(url, { agent })).verdict.pid, pid);
  },
);

t.test('LrplusAgent works as the global agent, also with agent: false and with got', async (t) => {
  const { seen, state, url, revoke } = await setUp(t);
  const { globalAgent } = https;
  t.teardown(() => (https.globalAgent.destroy(), (https.globalAgent = globalAgent)));
  https.globalAgent = new LrplusAgent({ state, mode: 'catalog' });
  const viaGot = () => got(url, { retry: { limit: 0 } }).text();
  t.match(await post(url, { agent: false }), { body: '1.1 hello', verdict: { mode: 'catalog' } });
  t.same([await viaGot(), await viaGot(), seen.connections], ['1.1 ', '1.1 ', 2]);
  await revoke();
  t.same([await outcome(post(url, { agent: false })), await outcome(viaGot())], ['revoked', 'revoked']);
  t.equal(seen.requests, 3);
});
