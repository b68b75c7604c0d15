import { once } from 'node:events';
import tls from 'node:tls';
import t from 'tap';
import { compileRefs, encodeSelector } from 'lrplus/protocol';
import { pemOf } from '#certs/certificate.js';
import { lrplus } from '../../helpers/run.js';
import { dial, ECHO, echo, listening, outcome, publishedWorld } from '../../helpers/world.js';
import { DAY } from '../../helpers/x509.js';

async function visit(port, state, options) {
  const socket = await dial(port, state, { resume: true, ...options });
  await echo(socket);
  socket.destroy();
  return socket.lrplus;
}

const failure = async (socket) => (await once(socket, 'error'))[0].code;

t.test('a resumed session is verified again', async (t) => {
  const world = await publishedWorld(t);
  const { port } = await world.origin(ECHO);
  let offset = 0;
  const state = await world.client('alpha', { now: () => Date.now() + offset });
  const modes = [{ mode: 'hint' }, { mode: 'catalog' }, { mode: 'derived' }, { early: true }];
  const everyMode = () => Promise.all(modes.map((options) => outcome(visit(port, state, options))));
  for (const options of modes) {
    const first = await visit(port, state, options);
    const second = await visit(port, state, options);
    t.match(second, { resumed: true, pid: first.pid, closureBytes: first.closureBytes });
    t.equal((await visit(port, state, options)).resumed, true, 'a session resumes a second time');
  }
  t.equal(
    await outcome(visit(port, state, { servername: 'other.example' })),
    'baseline-failed',
    'a ticket is used for only one name',
  );
  t.equal((await visit(port, state, { resume: false })).resumed, false);

  offset = 8 * DAY;
  t.same(await everyMode(), Array(4).fill('horizon-expired'));
  offset = 0;
  await world.publish({ horizon: 200 * DAY });
  await state.sync({ feed: world.feed });
  t.same(await everyMode(), Array(4).fill('accepted'));
  offset = 100 * DAY;
  t.same(await everyMode(), Array(4).fill('baseline-failed'), 'the leaf has expired');
  offset = 0;
  await everyMode();
  await world.publish({ revoked: [world.files.crossA] });
  await state.sync({ feed: world.feed });
  t.same(await everyMode(), Array(4).fill('revoked'));
});

t.test('a revocation that is installed during a resumed handshake takes effect', async (t) => {
  const world = await publishedWorld(t);
  const { port } = await world.origin(ECHO);
  const state = await world.client('alpha');
  await visit(port, state, {
    host: 'localhost',
    lookup: (_, __, done) => done(null, [{ address: '127.0.0.1', family: 4 }]),
  });
  await world.publish({ revoked: [world.files.crossA] });
  const lookup = (_, __, done) =>
    void world.sync('alpha').then(() => done(null, [{ address: '127.0.0.1', family: 4 }]));
  t.equal(await outcome(visit(port, state, { host: 'localhost', lookup })), 'revoked');
});

t.test('if the origin resumes a session but selects another lineage, a full handshake follows', async (t) => {
  const world = await publishedWorld(t);
  const { leaf, issuing, crossA, crossB, bridge, rootA, rootB } = world.pki.certificates;
  let lineage = [issuing, crossA, rootA];
  const options = {
    key: world.pki.server.privateKey,
    cert: pemOf([leaf, ...world.pki.intermediates]),
    ALPNProtocols: ['lrplus/1'],
  };
  const server = tls.createServer(options, (socket) => {
    socket
      .on('error', () => {})
      .write(
        encodeSelector(
          compileRefs(
            'both',
            lineage.map(({ id }) => id),
          ),
        ),
      );
    socket.pipe(socket);
  });
  const port = await listening(t, server);
  const state = await world.client('both');
  await visit(port, state);
  lineage = [issuing, crossB, bridge, rootB];
  t.match(await visit(port, state), { resumed: false, lineage: { 3: 'Root B' } });
});

t.test('an update by another process closes the connections it revokes, and no others', async (t) => {
  const world = await publishedWorld(t);
  const state = await world.client('both');
  const { issuing, crossB, bridge } = world.pki.certificates;
  const viaA = await world.origin(ECHO);
  const viaB = await world.origin(ECHO, { cert: [world.files.leaf, pemOf([issuing, crossB, bridge])] });
  const affected = await Promise.all(
    [{}, { mode: 'derived' }, { early: true }].map((options) => dial(viaA.port, state, options)),
  );
  const unaffected = await dial(viaB.port, state);
  const reasons = Promise.all(affected.map(failure));

  await world.publish({ revoked: [world.files.crossA] });
  await lrplus(['sync', '--feed', world.feed, '--state', world.stateFolder('both')]);
  t.same(await reasons, ['revoked', 'revoked', 'revoked']);
  t.same([await echo(unaffected), unaffected.lrplus.epoch], ['ping', 2]);

  await world.publish({ views: { both: world.files.views.alpha } });
  await state.sync({ feed: world.feed });
  t.equal(unaffected.errored.code, 'unknown-lineage', 'a removed root closes it before sync resolves');
});

t.test('an open connection is closed at its horizon, unless an update renews the state first', async (t) => {
  const world = await publishedWorld(t);
  let now = Date.now();
  const { port } = await world.origin(ECHO);
  const state = await world.client('alpha', { now: () => now });
  const socket = await dial(port, state);
  await world.publish({ horizon: 30 * DAY });
  await state.sync({ feed: world.feed });
  now += 10 * DAY;
  await state.sync({ feed: world.feed });
  t.equal(await echo(socket), 'ping');
  now += 30 * DAY;
  t.equal(await failure(socket), 'horizon-expired');
});
