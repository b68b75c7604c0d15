import { once } from 'node:events';
import net from 'node:net';
import { buffer, text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import tls from 'node:tls';
import t from 'tap';
import { connect } from 'lrplus/client';
import { compileRefs, encodeSelector, pathId } from 'lrplus/protocol';
import { pemOf } from '#certs/certificate.js';
import { dial, ECHO, echo, listening, outcome, publishedWorld, until } from '../helpers/world.js';

const world = await publishedWorld(t);
const { leaf, issuing, crossA, crossB, bridge, rootA } = world.pki.certificates;
const state = await world.client('alpha');
const ids = [issuing, crossA, rootA].map(({ id }) => id);
const identity = { key: world.pki.server.privateKey, cert: pemOf([leaf, issuing, crossA]) };
const plainServer = (t, options, handler = (socket) => socket.on('error', () => {}).pipe(socket)) =>
  listening(t, tls.createServer({ ...identity, ...options }, handler));

t.test('every mode returns a working socket with its verdict', async (t) => {
  const { port } = await world.origin(ECHO);
  for (const [mode, closureBytes] of [
    ['hint', 296],
    ['catalog', 1384],
    ['derived', 0],
  ]) {
    for (const early of [false, true]) {
      const socket = await dial(port, state, { mode, early });
      t.equal(await echo(socket), 'ping');
      t.match(socket.lrplus, {
        mode,
        closureBytes,
        pid: pathId('alpha', ids),
        lineage: ['Issuing CA', 'CA X', 'Root A'],
        horizon: Date,
        epoch: 1,
        resumed: false,
      });
      t.ok(socket.authorized);
      socket.destroy();
    }
  }
  const socket = await connect({
    host: '127.0.0.1',
    port,
    state: await world.client('alpha', { name: 'new' }),
  });
  t.same(
    [socket.getPeerCertificate().raw, socket.getPeerX509Certificate().raw],
    [leaf.der, leaf.der],
    'connecting by address works, and the leaf is still readable',
  );
  socket.destroy();
});

t.test('a large payload directly after the LR+ message arrives complete', async (t) => {
  const payload = Buffer.alloc(3_000_000, 'lrplus');
  const selector = encodeSelector(compileRefs('alpha', ids));
  const port = await plainServer(t, { ALPNProtocols: ['lrplus/1'] }, (socket) =>
    socket.end(Buffer.concat([selector, payload])),
  );
  for (const early of [false, true]) {
    const socket = await dial(port, state, { early });
    await sleep(30);
    t.ok(payload.equals(await buffer(socket)));
  }
  const brief = await plainServer(t, { ALPNProtocols: ['lrplus/1'] }, (socket) => socket.end(selector));
  for (const early of [false, true]) t.equal(await text(await dial(brief, state, { early })), '');
});

t.test('an early socket sends before the selector arrives, and delivers data only after it', async (t) => {
  let selector;
  const port = await plainServer(t, { ALPNProtocols: ['lrplus/1'] }, (socket) =>
    socket.on('error', () => {}).once('data', (request) => socket.end(Buffer.concat([selector, request]))),
  );
  const ask = async () => {
    const socket = await dial(port, state, { early: true });
    socket.write('answer');
    return text(socket);
  };
  selector = encodeSelector(compileRefs('alpha', ids));
  t.equal(await ask(), 'answer');
  selector = encodeSelector(compileRefs('beta', ids));
  await t.rejects(ask(), { code: 'terminal-mismatch' });
});

t.test('the only fallback is derived mode, and only if it is requested', async (t) => {
  const revoked = await publishedWorld(t);
  await revoked.publish({ revoked: [revoked.files.crossA] });
  const ofRevoked = {
    key: revoked.pki.server.privateKey,
    cert: pemOf([revoked.pki.certificates.leaf, ...revoked.pki.intermediates]),
  };
  for (const ALPNProtocols of [undefined, ['http/1.1'], ['imap']]) {
    const port = await plainServer(t, { ALPNProtocols });
    t.equal(await outcome(dial(port, state)), 'no-selector');
    const socket = await dial(port, state, { fallback: 'derived' });
    t.same([socket.lrplus.mode, await echo(socket)], ['derived', 'ping']);
    socket.destroy();
    t.equal(
      await outcome(
        dial(await plainServer(t, { ALPNProtocols, ...ofRevoked }), await revoked.client('alpha'), {
          fallback: 'derived',
        }),
      ),
      'revoked',
    );
  }

  const { port } = await world.origin(ECHO, { views: ['both'] });
  t.equal(await outcome(dial(port, state)), 'no-matching-profile');
  for (const early of [false, true]) {
    const socket = await dial(port, state, { fallback: 'derived', early });
    t.same([await echo(socket), socket.lrplus.mode], ['ping', 'derived'], 'the catalog is consumed');
    socket.destroy();
  }
  const wrong = await plainServer(t, { ALPNProtocols: ['lrplus/1'] }, (socket) =>
    socket.end(encodeSelector(compileRefs('beta', ids))),
  );
  t.equal(
    await outcome(dial(wrong, state, { fallback: 'derived' })),
    'terminal-mismatch',
    'a wrong selector is never retried',
  );
  t.equal(await outcome(dial(wrong, state, { mode: 'catalog' })), 'malformed-message');
  const choosesHint = await plainServer(t, { ALPNCallback: ({ protocols }) => protocols.at(-1) });
  t.equal(await outcome(dial(choosesHint, state, { fallback: 'derived' })), 'malformed-message');
});

t.test('a changed chain is read again, including its second cross-certificate', async (t) => {
  const server = tls.createServer(identity, (socket) => socket.on('error', () => {}));
  const port = await listening(t, server);
  const beta = await world.client('beta');
  t.equal(await outcome(dial(port, beta, { mode: 'derived' })), 'baseline-failed');
  server.setSecureContext({ ...identity, cert: pemOf([leaf, crossA, bridge, issuing, crossB]) });
  t.equal(await outcome(dial(port, beta, { mode: 'derived' })), 'accepted');
  t.equal(
    await outcome(dial(port, beta, { mode: 'derived', servername: 'other.example' })),
    'baseline-failed',
  );
});

t.test('a failure to connect or a bad option is not reported as a rejection', async (t) => {
  const accepted = [];
  const silent = await listening(
    t,
    net.createServer((socket) => accepted.push(socket.resume())),
  );
  await t.rejects(dial(silent, state, { timeout: 50 }), {
    code: 'no-connection',
    message: /no answer in 50 ms/,
  });
  await t.rejects(dial(silent, state, { signal: AbortSignal.timeout(50) }), { name: 'TimeoutError' });
  await t.rejects(dial(silent, state, { signal: AbortSignal.abort() }), { name: 'AbortError' });
  await until(() => accepted.length === 2 && accepted.every((socket) => socket.destroyed));
  await t.rejects(dial(await plainServer(t, { maxVersion: 'TLSv1.2' }), state, { mode: 'derived' }), {
    code: 'no-connection',
    message: /TLS 1\.3/,
  });

  const closed = net.createServer();
  await once(closed.listen(0, '127.0.0.1'), 'listening');
  const { port } = closed.address();
  closed.close();
  await t.rejects(dial(port, state), { code: 'no-connection', message: /ECONNREFUSED/ });
  for (const options of [
    { mode: 'baseline' },
    { fallback: true },
    { timeout: 0 },
    { port: 0 },
    { protocols: [] },
  ])
    await t.rejects(dial(silent, state, options), { code: 'bad-input' });
  await t.rejects(dial(silent, 'state'), TypeError);
});
