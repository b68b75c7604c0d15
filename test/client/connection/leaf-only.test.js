import { once } from 'node:events';
import https from 'node:https';
import { text } from 'node:stream/consumers';
import tls from 'node:tls';
import t from 'tap';
import { connectHttp2, LrplusAgent } from 'lrplus/client';
import { negotiationPage } from '#origin/http/page.js';
import { ROOT as PROJECT, run } from '../../helpers/run.js';
import { echoServer, sayOnce } from '../../helpers/sites.js';
import { dial, ECHO, newWorld, outcome, publishedWorld } from '../../helpers/world.js';
import { ca, DAY, leaf, NOW, party, pem } from '../../helpers/x509.js';

const world = await publishedWorld(t);
const { leaf: demoLeaf, issuing, crossA, crossB, bridge, rootA } = world.pki.certificates;
const state = await world.client('alpha', { intermediates: true });
const events = [];
const { port } = await world.origin(
  { ...ECHO, http2: true, onRequest: negotiationPage },
  { onEvent: (event) => event.event === 'connection' && events.push(event) },
);

/** Returns the name of the lineage's root, whether the server sent only its leaf, and the echo of a ping. */
async function visit(at, from, options) {
  const socket = await dial(at, from, options);
  const isLeafOnly = socket.getPeerCertificate?.(true).issuerCertificate === undefined;
  return [socket.lrplus.lineage.at(-1), isLeafOnly, await sayOnce(socket)];
}

const plainServer = (t, ...chain) =>
  echoServer(t, { key: world.pki.server.privateKey, cert: pem(chain), ca: [] });
const watchExactReads = (t) =>
  t.capture(
    tls.TLSSocket.prototype,
    'getPeerX509Certificate',
    Reflect.get(tls.TLSSocket.prototype, 'getPeerX509Certificate'),
  );

t.test('the origin sends only its leaf to a client with installed intermediates', async (t) => {
  for (const options of [{}, { mode: 'catalog' }, { early: true }, { fallback: 'derived' }]) {
    t.same(await visit(port, state, options), ['Root A', true, 'ping']);
    t.has(events.at(-1), { leafOnly: true, mode: options.mode ?? 'hint' });
  }
  t.match(await visit(port, state, { mode: 'derived' }), ['Root A', false, /^HTTP/]);
  t.same(await visit(port, await world.client('alpha')), ['Root A', false, 'ping']);
  t.notOk(events.at(-1).leafOnly);
  t.same(await visit(port, await world.client('direct', { intermediates: true })), ['CA X', true, 'ping']);
});

t.test('HTTP, resumption and pins work with leaf-only handshakes', async (t) => {
  const url = `https://localhost:${port}/`;
  const agent = new LrplusAgent({ state, keepAlive: false });
  const get = async () => text((await once(https.get(url, { agent }), 'response'))[0]);
  t.match([await get(), await get()], [/LR\+ hint, leaf only/, /leaf only[^]*resumed/]);
  const session = await connectHttp2(url, { state });
  t.match(await text(session.request()).finally(() => session.close()), /leaf only/);

  let pinned;
  const checkServerIdentity = (_, { issuerCertificate }) => void (pinned = issuerCertificate.raw);
  await visit(port, state, { checkServerIdentity });
  t.same(pinned, issuing.der);
});

t.test(
  "the chain is still requested for the caller's own ca, or for register with other state",
  async (t) => {
    t.same(await visit(port, state, { ca: rootA.toPem() }), ['Root A', false, 'ping']);
    const code = `import { connect, openState } from 'lrplus/client';
    const socket = await connect({ host: 'localhost', port: ${port}, state: await openState(process.argv[1]) });
    console.log(socket.getPeerCertificate(true).issuerCertificate ? 'chain' : 'leaf only');
    socket.destroy();`;
    const under = async (name) => {
      const words = [
        '--import',
        'lrplus/register',
        '--input-type=module',
        '-e',
        code,
        world.stateFolder('alpha-leaf-only'),
      ];
      return (
        await run(process.execPath, words, { cwd: PROJECT, env: { LRPLUS_STATE: world.stateFolder(name) } })
      ).stdout;
    };
    t.same([await under('alpha'), await under('alpha-leaf-only')], ['chain\n', 'leaf only\n']);
  },
);

t.test('a server with missing or wrong intermediates works, without reading its exact chain', async (t) => {
  const reads = watchExactReads(t);
  const expired = ca(party(issuing.name), party('Old Root'), { notAfter: NOW - DAY });
  const chains = [[], [issuing], [crossA], [bridge, crossB, issuing], [expired, rootA]];
  for (const chain of chains) {
    const server = await plainServer(t, demoLeaf, ...chain);
    t.match(await visit(server.port, state, { mode: 'derived' }), ['Root A', Boolean, 'ping']);
  }
  const stranger = party('Stranger');
  const owner = party('Owner');
  const foreign = await echoServer(t, { key: owner.key, cert: pem(leaf(owner, stranger), ca(stranger)) });
  await t.rejects(
    dial(foreign.port, state, { mode: 'derived' }),
    /"Stranger" is self-signed and is not a trusted root/,
  );
  t.equal(reads().length, 0);

  const lone = await plainServer(t, demoLeaf);
  const code = `tls.connect(${lone.port}, 'localhost', function () { console.log(this.authorized); this.end(); })
    .on('error', ({ code }) => console.log(code))`;
  for (const [name, said] of [
    ['alpha-leaf-only', 'true\n'],
    ['alpha', 'baseline-failed\n'],
  ]) {
    const options = { cwd: PROJECT, env: { LRPLUS_STATE: world.stateFolder(name) } };
    t.equal((await run(process.execPath, ['--import', 'lrplus/register', '-e', code], options)).stdout, said);
  }
});

t.test('without installed intermediates, the exact chain is read only if it could matter', async (t) => {
  const reads = watchExactReads(t);
  const alpha = await world.client('alpha');
  const both = await world.client('both');
  const short = [issuing, crossA, crossB, bridge];
  const long = [issuing, crossB, bridge, crossA];
  const rootFor = async (client, chain) =>
    (await visit((await plainServer(t, demoLeaf, ...chain)).port, client, { mode: 'derived' }))[0];
  t.same([await rootFor(alpha, short), await rootFor(both, short), reads().length], ['Root A', 'Root A', 0]);
  t.same([await rootFor(alpha, long), await rootFor(both, long), reads().length], ['Root A', 'Root A', 2]);
});

t.test('a revocation takes effect, and a client with old state is told to sync', async (t) => {
  const own = await publishedWorld(t);
  const [alpha, both] = await Promise.all(
    ['alpha', 'both'].map((view) => own.client(view, { intermediates: true })),
  );
  const running = await own.origin(ECHO);
  await own.publish({ revoked: [own.files.crossA] });
  await Promise.all([
    running.origin.refresh(),
    alpha.sync({ feed: own.feed }),
    both.sync({ feed: own.feed }),
  ]);
  for (const mode of ['hint', 'catalog', 'derived']) {
    t.equal(await outcome(dial(running.port, alpha, { mode })), 'revoked');
    t.equal((await visit(running.port, both, { mode }))[0], 'Root B');
  }

  const [ROOT, OLD, NEW, SERVER] = ['Root', 'Old', 'New', 'Server'].map((name) => party(name));
  const views = { v: own.write('root.pem', pem(ca(ROOT))) };
  const old = ca(OLD, ROOT);
  const added = ca(NEW, ROOT);
  await own.publish({ views, certs: [own.write('cas.pem', pem(old))] });
  const behind = await own.client('v', { intermediates: true });
  await own.publish({ views, certs: [own.write('cas.pem', pem(old, added))] });
  const newer = await own.origin(ECHO, { key: SERVER.key, cert: pem(leaf(SERVER, NEW), added) });
  for (const mode of ['hint', 'catalog', 'derived'])
    await t.rejects(dial(newer.port, behind, { mode }), { code: 'unknown-lineage', message: /; sync/ });
  await behind.sync({ feed: own.feed });
  t.same(await visit(newer.port, behind), ['Root', true, 'ping']);
});

t.test('a client still connects if its view has more paths than the budget allows', async (t) => {
  const own = await newWorld(t);
  const levels = ['Issuer', 'A', 'B', 'Root'].map((name) => party(name));
  const links = levels.slice(1).map((parent, i) => Array.from({ length: 7 }, () => ca(levels[i], parent)));
  await own.publish({
    views: { v: own.write('root.pem', pem(ca(levels[3]))) },
    certs: [own.write('cas.pem', pem(links.flat()))],
  });
  const server = party('Server');
  const site = {
    key: server.key,
    cert: pem(
      leaf(server, levels[0]),
      links.map(([first]) => first),
    ),
  };
  const { port: at } = await own.origin(ECHO, site);
  const client = await own.client('v', { intermediates: true });
  for (const mode of ['hint', 'catalog', 'derived'])
    t.match(await visit(at, client, { mode }), ['Root', Boolean, 'ping']);
});
