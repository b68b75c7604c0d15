import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import net from 'node:net';
import { Duplex, PassThrough } from 'node:stream';
import { text } from 'node:stream/consumers';
import tls from 'node:tls';
import t from 'tap';
import { connect, connectHttp2, createDispatcher, openState, register } from 'lrplus/client';
import { COMMAND } from '../../helpers/run.js';
import { echoServer, say, siteWorld } from '../../helpers/sites.js';
import { listening, until } from '../../helpers/world.js';

// These tests cover the parts of Node that read and write a TLS socket natively, without calling its methods.

const { site, root, folder, world } = await siteWorld(t);
const ignore = () => {};
const raw = (port) => net.connect(port, '127.0.0.1').on('error', ignore);
const closed = (stream) => new Promise((resolve) => stream.once('close', resolve));

/** Revokes a site while this process is blocked, so that only a check before a write can notice. */
async function revokeWhileBusy({ revokeInFeed }) {
  await revokeInFeed();
  return () =>
    execFileSync(process.execPath, [COMMAND, 'sync', '--feed', world.feed, '--state', folder], {
      stdio: 'pipe',
    });
}

/** Starts an HTTP/2 server that records the data and trailers of all streams. */
async function recorder(t, identity) {
  const seen = { text: '', sessions: [] };
  const server = http2.createSecureServer(identity).on('session', (session) => seen.sessions.push(session));
  server.on('stream', (stream) => {
    stream.on('error', ignore).on('data', (chunk) => (seen.text += chunk));
    stream.on('trailers', ({ note }) => (seen.text += note)).respond();
  });
  return Object.assign(seen, { url: `https://localhost:${await listening(t, server)}` });
}

async function upload(session, options) {
  const stream = session.on('error', ignore).request({ ':method': 'POST' }, options).on('error', ignore);
  await once(stream, 'response');
  return stream;
}

// Each way runs against a state of its own, because the first write that notices an update closes all connections.
t.test('without register, a revocation stops the next write on a connection from lrplus', async (t) => {
  const revocable = await site();
  const server = await recorder(t, revocable.tls);
  const echo = await echoServer(t, revocable.tls);
  const options = async () => ({ state: await openState(folder), mode: 'derived' });
  const stream = async (more) => upload(await connectHttp2(server.url, await options()), more);
  const [written, corked, ended, piped] = [await stream(), await stream(), await stream(), await stream()];
  const source = new PassThrough();
  source.pipe(piped);
  const trailed = await stream({ waitForTrailers: true });
  await once(trailed.end(), 'wantTrailers');
  const dispatcher = createDispatcher({ ...(await options()), http2: true });
  const body = new PassThrough();
  body.write('.');
  dispatcher
    .request({ origin: server.url, path: '/', method: 'POST', body })
    .then((reply) => reply.body.on('error', ignore), ignore);
  await until(() => server.text === '.');
  const socket = await connect({ host: 'localhost', port: echo.port, ...(await options()) });

  (await revokeWhileBusy(revocable))();
  written.write('write');
  corked.cork();
  corked.write('cork');
  corked.write('ed');
  corked.uncork();
  ended.end('end');
  source.write('pipe');
  body.on('error', ignore).write('dispatcher');
  trailed.sendTrailers({ note: 'trailers' });
  t.equal(await say(socket, 'socket'), 'revoked');
  await until(() => server.sessions.every(({ destroyed }) => destroyed));
  t.equal(server.text + echo.text, '.');
});

t.test('the hook is installed for the remaining tests', async () =>
  register({ state: folder, exempt: ['inner.sites.example'] }),
);

t.test('a revocation stops the next write on an open HTTP/2 stream', async (t) => {
  const revocable = await site();
  const server = await recorder(t, revocable.tls);
  const stream = await upload(http2.connect(server.url));
  (await revokeWhileBusy(revocable))();
  stream.write('secret');
  t.match(await once(stream, 'error'), [{ code: 'revoked' }]);
  await until(() => server.sessions.every(({ destroyed }) => destroyed));
  t.equal(server.text, '');
});

t.test('a revocation of the outer connection stops the next write of TLS inside it', async (t) => {
  const outer = await site();
  const far = await echoServer(t, (await site()).tls);
  const relay = tls.createServer(outer.tls, (socket) =>
    socket.on('error', ignore).pipe(raw(far.port)).pipe(socket),
  );
  const carrier = tls.connect(await listening(t, relay), 'localhost').on('error', ignore);
  await once(carrier, 'secureConnect');
  // The inner connection is exempt, so it has no check of its own that would notice the update.
  const inner = tls.connect({ socket: carrier, servername: 'inner.sites.example', ca: root.toPem() });
  t.equal(await say(inner), 'ping');
  (await revokeWhileBusy(outer))();
  t.equal(await say(inner, 'secret'), 'revoked');
  await until(() => far.sockets[0].destroyed);
  t.equal(far.text, 'ping');
});

/** Passes on together what arrives within 20 ms, so that the end of a handshake comes with the first data. */
function joining(socket, deliver) {
  const pending = [];
  socket.on(
    'data',
    (chunk) => pending.push(chunk) === 1 && setTimeout(() => deliver(Buffer.concat(pending.splice(0))), 20),
  );
}

/** Both transports join the server's data. With the stream, no microtask runs between handshake and data. */
const TRANSPORTS = {
  async TCP(t, port) {
    const relay = net.createServer((near) => {
      const far = raw(port);
      near.on('error', ignore).on('close', () => far.destroy());
      joining(near.pipe(far), (bytes) => near.write(bytes));
    });
    return { port: await listening(t, relay) };
  },
  stream(_, port) {
    const far = raw(port);
    const socket = new Duplex({
      read() {},
      write: (chunk, _encoding, done) => void far.write(chunk, () => done()),
      destroy: (error, done) => (far.destroy(), done(error)),
    });
    joining(far, (bytes) => socket.push(bytes));
    return { socket };
  },
};

t.test('a server on an outgoing socket hears an accepted peer, and nothing from a refused one', async (t) => {
  const own = await site();
  const good = await site();
  const revoked = await site();
  await revoked.revoke();
  let heard = 0;
  const answer = (_, response) => response.end(`answer ${++heard}`);
  const h2 = {
    ask: (socket) => {
      const session = http2
        .connect('http://localhost', { createConnection: () => socket })
        .on('error', ignore);
      return text(session.request());
    },
    serve: (socket) => http2.createServer(answer).emit('connection', socket),
  };
  const protocols = {
    'HTTP/1.1': {
      ask: (socket) => (socket.write('GET / HTTP/1.0\r\n\r\n'), text(socket)),
      serve: (socket) => http.createServer(answer).emit('connection', socket),
    },
    'HTTP/2': h2,
    'HTTP/2 that does not wait': {
      ...h2,
      serve: (socket) => h2.serve(Object.assign(socket, { secureConnecting: false })),
    },
    TLS: {
      ask: (socket) => say(tls.connect({ socket, servername: 'localhost' })),
      serve: (socket) => {
        const SNICallback = (_, done) => (heard++, done(null));
        new tls.TLSSocket(socket, { ...own.tls, isServer: true, SNICallback })
          .on('error', ignore)
          .once('data', function () {
            this.write('answer 1');
          });
      },
    },
  };
  for (const [protocol, { ask, serve }] of Object.entries(protocols))
    for (const [transport, open] of Object.entries(TRANSPORTS))
      for (const peer of [good, revoked]) {
        heard = 0;
        const reply = {};
        reply.promise = new Promise((resolve) => (reply.resolve = resolve));
        // In TLS 1.2 the server finishes the handshake, so its first data can follow in the same packet.
        const options = { ...peer.tls, maxVersion: 'TLSv1.2', ALPNProtocols: ['h2'] };
        const server = tls.createServer(options, (far) =>
          reply.resolve(ask(far.on('error', ignore)).catch(ignore)),
        );
        const way = await open(t, await listening(t, server));
        const socket = tls.connect({
          host: '127.0.0.1',
          servername: 'localhost',
          ALPNProtocols: ['h2'],
          ...way,
        });
        serve(socket.on('error', ignore));
        const name = `${protocol} over ${transport}`;
        if (peer === good) t.match(await reply.promise, /answer 1$/, name);
        else {
          await closed(socket);
          t.same([socket.errored?.code, heard], ['revoked', 0], name);
        }
        socket.destroy();
      }
});
