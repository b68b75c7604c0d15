import { once } from 'node:events';
import https from 'node:https';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import Fastify from 'fastify';
import t from 'tap';
import { WebSocket, WebSocketServer } from 'ws';
import { connectHttp2, LrplusAgent } from 'lrplus/client';
import { createOrigin } from 'lrplus/origin';
import { dial, ECHO, echo, publishedWorld } from '../../helpers/world.js';

const world = await publishedWorld(t);
const state = await world.client('alpha');
const agent = new LrplusAgent({ state });
t.teardown(() => agent.destroy());

const { key, leaf, intermediates } = world.files;
const SITE = { key, cert: [leaf, intermediates], feed: world.feed, publisher: world.publisher.publicKey };
const get = async (url) => text((await once(https.get(url, { agent }), 'response'))[0]);

t.test('Fastify listens on the server, and closes it', async (t) => {
  for (const host of ['127.0.0.1', 'localhost']) {
    const origin = await createOrigin({ ...SITE, http2: true });
    const app = Fastify({ serverFactory: (handler) => origin.server.on('request', handler) });
    app.get('/', ({ protocol, socket }) => `${protocol} ${socket.lrplus.mode}`);
    await app.listen({ port: 0, host });
    const url = `https://localhost:${app.server.address().port}/`;
    t.equal(await get(url), 'https hint');
    const session = await connectHttp2(url, { state });
    t.equal(await text(session.request()), 'https hint');
    await Promise.all([app.close(), once(session, 'close')]);
    t.notOk(origin.server.listening);
    await t.rejects(origin.listen(0), /the origin is closed/);
  }
});

t.test("ws can attach to the origin's server", async (t) => {
  const { origin, port } = await world.origin({ onRequest: (_, response) => response.end('page') });
  new WebSocketServer({ server: origin.server }).on('connection', (peer, { socket }) =>
    peer.on('message', (message) => peer.send(`${message} ${socket.lrplus.mode}`)),
  );
  const client = new WebSocket(`wss://localhost:${port}/`, { agent });
  await once(client, 'open');
  client.send('ping');
  t.equal(String((await once(client, 'message'))[0]), 'ping hint');
  client.terminate();
  t.equal(await get(`https://localhost:${port}/`), 'page');
});

t.test('an origin without a suitable handler throws', async (t) => {
  await t.rejects(world.origin({}), /needs onRequest or onStream/);
  const { origin } = await world.origin(ECHO);
  t.throws(() => new WebSocketServer({ server: origin.server }), /speaks no HTTP/);
});

t.test('a silent connection is closed, unless the idle time-out is 0', async (t) => {
  const handlers = { ...ECHO, http2: true, onRequest: (_, response) => response.write('event') };
  async function openAll({ port }) {
    const url = `https://localhost:${port}/`;
    const session = await connectHttp2(url, { state });
    const raw = await dial(port, state);
    await echo(raw);
    const [response] = await once(https.get(url, { agent }), 'response');
    const streams = [raw, response, session.on('error', () => {}).request()];
    t.teardown(() => [session, ...streams].forEach((each) => each.destroy()));
    return streams.map((stream) => stream.on('error', () => {}).resume());
  }
  const patient = await world.origin(handlers, { idleTimeout: 0 });
  const kept = await openAll(patient);
  const dropped = await openAll(await world.origin(handlers, { idleTimeout: 300 }));
  await Promise.all(
    dropped.map((stream) => stream.closed || new Promise((done) => stream.once('close', done))),
  );
  await sleep(50);
  t.same(
    kept.map(({ closed }) => closed),
    [false, false, false],
  );
  t.match(patient.origin.server, { timeout: 0, keepAliveTimeout: 0, requestTimeout: 0 });
  await t.rejects(world.origin(ECHO, { idleTimeout: -1 }), /idle time-out/);
});
