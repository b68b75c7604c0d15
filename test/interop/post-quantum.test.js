import { X509Certificate } from 'node:crypto';
import { json } from 'node:stream/consumers';
import tls from 'node:tls';
import t from 'tap';
import { pemOf } from '#certs/certificate.js';
import { POST_QUANTUM_MINTING, POST_QUANTUM_TLS, TLS_OPTIONS } from '#certs/tls-support.js';
import { plainConnect } from '#scripts/lab/probe.js';
import { lrplus, lrplusJson, serve } from '../helpers/run.js';
import { dial, listening, newWorld, outcome, publishedWorld } from '../helpers/world.js';

t.test(
  'ML-DSA-44 certificates and X25519MLKEM768',
  { skip: !POST_QUANTUM_MINTING && 'needs Node 24' },
  async (t) => {
    const world = await newWorld(t, 'ml-dsa-44');
    await world.publish();
    const { port } = await serve(t, world, '--post-quantum');
    const state = await world.client('beta');
    const get = ['get', `https://127.0.0.1:${port}/`, '--state', world.stateFolder('beta')];
    for (const mode of ['hint', 'catalog', 'derived']) {
      t.match((await lrplusJson([...get, '--mode', mode, '--post-quantum'])).json, {
        status: 200,
        postQuantum: { certificates: true, keyExchange: true },
      });
    }
    t.match((await lrplus(get)).stderr, /certificates yes \(ML-DSA\), key exchange yes \(X25519MLKEM768\)/);
    const lenient = await world.origin({
      onStream: (socket) => socket.end(JSON.stringify(socket.lrplus.postQuantum)),
    });
    // Some releases of Node 24 report no name for the hybrid group. The origin that requires it shows what they report.
    const hybrid = await plainConnect(port, { rejectUnauthorized: false });
    const hybridName = hybrid.getEphemeralKeyInfo().name;
    hybrid.destroy();
    for (const [ecdhCurve, keyExchange] of [
      ['auto', true],
      ['X25519:X25519MLKEM768', true],
      ['X25519', false],
    ]) {
      const socket = await plainConnect(lenient.port, { ecdhCurve, rejectUnauthorized: false });
      t.equal(socket.getEphemeralKeyInfo().name, keyExchange ? hybridName : 'X25519');
      t.same(await json(socket), { certificates: true, keyExchange }, 'the origin reports the same');
    }
    const { issuing, crossA } = world.pki.certificates;
    t.ok(
      new X509Certificate(issuing.der).verify(new X509Certificate(crossA.der).publicKey),
      'OpenSSL agrees',
    );
    await t.rejects(
      plainConnect(port, { ecdhCurve: 'X25519', rejectUnauthorized: false }),
      'an origin with --post-quantum refuses a classical key exchange',
    );

    const identity = {
      ...TLS_OPTIONS,
      key: world.pki.server.privateKey,
      cert: pemOf([world.pki.certificates.leaf, ...world.pki.intermediates]),
    };
    for (const ecdhCurve of ['X25519', 'P-256', 'X448', 'ffdhe2048']) {
      const classical = await listening(
        t,
        tls.createServer({ ...identity, ecdhCurve }, (socket) => socket.on('error', () => {}).pipe(socket)),
      );
      for (const resumed of [false, true]) {
        const socket = await dial(classical, state, { mode: 'derived', resume: true });
        await new Promise((resolve) => socket.once('data', resolve).write('x'));
        t.match(
          socket.lrplus,
          { resumed, postQuantum: { certificates: true, keyExchange: false } },
          `${ecdhCurve} is not reported as post-quantum`,
        );
        socket.destroy();
      }
      t.equal(await outcome(dial(classical, state, { mode: 'derived', postQuantum: true })), 'no-connection');
    }
  },
);

t.test(
  'asking for post-quantum TLS on an older Node gives a clear message',
  { skip: POST_QUANTUM_TLS && 'this Node has post-quantum TLS' },
  async (t) => {
    const world = await publishedWorld(t);
    const { port } = await serve(t, world);
    await world.sync('alpha');
    const serveWith = (key) => [
      'serve',
      '--key',
      key,
      '--cert',
      world.files.leaf,
      '--feed',
      world.feed,
      '--publisher',
      world.publisher.publicKey,
    ];
    for (const words of [
      ['demo', '--post-quantum'],
      ['certs', '--out', world.path('pq'), '--algorithm', 'ml-dsa-44'],
      ['get', `https://127.0.0.1:${port}/`, '--state', world.stateFolder('alpha'), '--post-quantum'],
      [...serveWith(world.files.key), '--post-quantum'],
      serveWith(world.publisher.privateKey),
    ]) {
      t.match(await lrplus(words), { status: 2, stderr: /needs Node 24/ }, words[0]);
    }
  },
);
