import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { text } from 'node:stream/consumers';
import t from 'tap';
import { connectHttp2, LrplusAgent } from 'lrplus/client';
import { freePort, serve } from '../../helpers/run.js';
import { dial, echo, listening, publishedWorld, until } from '../../helpers/world.js';

const world = await publishedWorld(t);
const state = await world.client('alpha');
const agent = new LrplusAgent({ state });
t.teardown(() => agent.destroy());

let abandoned = 0;
const service = http.createServer(async (request, response) => {
  const route = request.url.replace('/base', '');
  if (route === '/echo')
    return void request.pipe(
      response.writeHead(200).on('close', () => (abandoned += Number(!request.complete))),
    );
  if (route === '/break') return void response.write('part', () => response.destroy());
  response.writeHead(201, { 'set-cookie': ['a=1', 'b=2'], connection: 'x-private', 'x-private': 'no' });
  response.end(JSON.stringify({ url: request.url, headers: request.headers, body: await text(request) }));
});
service.on('upgrade', (_, socket) => {
  socket.write('HTTP/1.1 101 Switching Protocols\r\nconnection: upgrade\r\nupgrade: echo\r\n\r\n');
  socket.pipe(socket);
});
const { port } = await serve(
  t,
  world,
  '--proxy',
  `http://127.0.0.1:${await listening(t, service)}/base/`,
  '--grace',
  '100ms',
);
const url = `https://127.0.0.1:${port}`;

t.test('requests and responses are forwarded, without hop-by-hop or forged headers', async (t) => {
  const headers = { 'x-forwarded-for': '198.51.100.1', connection: 'x-hop', 'x-hop': '1', 'x-kept': '2' };
  const [response] = await once(
    https.request(`${url}/a?b=c`, { agent, method: 'PUT', headers }).end('data'),
    'response',
  );
  t.same(
    [response.statusCode, response.headers['set-cookie'], response.headers['x-private']],
    [201, ['a=1', 'b=2'], undefined],
  );
  t.match(JSON.parse(await text(response)), {
    url: '/base/a?b=c',
    body: 'data',
    headers: {
      host: `127.0.0.1:${port}`,
      'x-forwarded-for': /^127\.0\.0\.1$/,
      'x-forwarded-proto': 'https',
      'x-hop': undefined,
      'x-kept': '2',
    },
  });
});

t.test('a request can choose neither the service nor the framing', async (t) => {
  const inner = 'GET /smuggled HTTP/1.1\r\n\r\n';
  const socket = await dial(port, state);
  socket.write(
    `GET http://elsewhere.invalid/x HTTP/1.1\r\nhost: a\r\nconnection: close, content-length\r\ncontent-length: ${inner.length}\r\n\r\n${inner}`,
  );
  t.match(JSON.parse(/\{.*\}/.exec(await text(socket))[0]), { url: '/base/x', body: inner });
});

t.test('both directions stream, over HTTP/1.1 and HTTP/2', async (t) => {
  const request = https.request(`${url}/echo`, { agent, method: 'POST' }).on('error', () => {});
  request.write('one');
  const [response] = await once(request, 'response');
  t.equal(
    String(
      (
        await once(
          response.on('error', () => {}),
          'data',
        )
      )[0],
    ),
    'one',
  );
  request.destroy();
  await until(() => abandoned === 1, 'the service to see the client go');

  const session = await connectHttp2(url, { state });
  const stream = session.request({ ':method': 'POST', ':path': '/echo' });
  t.same([await echo(stream, 'one'), await echo(stream, 'two')], ['one', 'two']);
  await t.rejects(text(session.request({ ':path': '/break' })), 'a truncated response is an error');
  session.destroy();
  await t.rejects(
    once(https.get(`${url}/break`, { agent }), 'response').then(([truncated]) => text(truncated)),
  );
});

t.test('upgrades are forwarded', async (t) => {
  const [, socket] = await once(
    https.get(url, { agent, headers: { connection: 'upgrade', upgrade: 'echo' } }),
    'upgrade',
  );
  t.equal(await echo(socket), 'ping');
  socket.destroy();
});

t.test('a service that is down gives 502', async (t) => {
  const down = await serve(t, world, '--proxy', `http://127.0.0.1:${await freePort()}`);
  t.equal(
    (await once(https.get(`https://127.0.0.1:${down.port}`, { agent }), 'response'))[0].resume().statusCode,
    502,
  );
});
