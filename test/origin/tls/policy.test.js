import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import t from 'tap';
import { createOrigin } from 'lrplus/origin';
import { plainConnect } from '#scripts/lab/probe.js';
import { lrplus, needs, run, serve, serveArguments } from '../../helpers/run.js';
import { say, sayOnce } from '../../helpers/sites.js';
import { dial, ECHO, publishedWorld } from '../../helpers/world.js';
import { ca, crl, leaf, party, pem } from '../../helpers/x509.js';

const world = await publishedWorld(t);
const state = await world.client('alpha');
const rootA = world.write('root-a.pem', world.pki.certificates.rootA.toPem());
const TRUSTING = { ca: world.pki.certificates.rootA.toPem() };
const OLD = { minVersion: 'TLSv1.2', maxVersion: 'TLSv1.2' };

const STAFF = party('Staff CA');
const OUTSIDERS = party('Outsiders CA');
function member(name, issuer = STAFF) {
  const owner = party(name);
  const certificate = leaf(owner, issuer);
  return { certificate, tls: { key: owner.key, cert: certificate.toPem() } };
}
const alice = member('a');
const bob = member('b');
const eve = member('e', OUTSIDERS);

/** Whether a connection reaches the application. */
const isAdmitted = (connecting) =>
  connecting.then(
    async (socket) => (await sayOnce(socket)) === 'ping',
    () => false,
  );

async function admittedInEveryMode(port, options) {
  const connections = [
    ...['hint', 'catalog', 'derived'].map((mode) => dial(port, state, { mode, ...options })),
    ...[{}, OLD].map((version) => plainConnect(port, { ...TRUSTING, ...version, ...options })),
  ];
  return [...new Set(await Promise.all(connections.map(isAdmitted)))];
}

t.test('TLS 1.2 is used only for ordinary clients, and only if the operator allows it', async (t) => {
  const strict = await world.origin(ECHO);
  t.notOk(await isAdmitted(plainConnect(strict.port, { ...TRUSTING, ...OLD })));

  const { port } = await world.origin({ ...ECHO, onRequest: () => {} }, { minVersion: 'TLSv1.2' });
  const old = await plainConnect(port, { ...TRUSTING, ...OLD, ALPNProtocols: ['lrplus/1', 'http/1.1'] });
  t.same(
    [old.getProtocol(), old.alpnProtocol],
    ['TLSv1.2', 'http/1.1'],
    'LR+ is never negotiated on TLS 1.2',
  );
  old.destroy();
  const current = await dial(port, state, { minVersion: 'TLSv1.2' });
  t.same([current.getProtocol(), current.lrplus.mode], ['TLSv1.3', 'hint']);
  current.destroy();
  await t.rejects(plainConnect(port, { ...TRUSTING, ...OLD, ciphers: 'ECDHE-ECDSA-AES128-SHA' }), 'no CBC');

  await t.rejects(world.origin(ECHO, { minVersion: 'TLSv1.1' }), /must be TLSv1.2 or TLSv1.3/);
  await t.rejects(world.origin(ECHO, { ciphers: 'none-such' }), /TLS cannot use the settings/);
});

t.test('every kind of client is asked for a certificate', async (t) => {
  const events = [];
  const asking = { requestCert: true, minVersion: 'TLSv1.2', onEvent: (event) => events.push(event) };
  const { port } = await world.origin(ECHO, { ...asking, ca: pem(ca(STAFF)) });
  t.same(await admittedInEveryMode(port, alice.tls), [true]);
  t.same(await admittedInEveryMode(port, eve.tls), [false]);
  t.same(await admittedInEveryMode(port, {}), [false]);
  t.ok(
    events.some(({ event, message }) => event === 'handshake-failed' && /client's certificate/.test(message)),
  );

  const nobody = await world.origin(ECHO, { ...asking, ca: [] });
  t.same(await admittedInEveryMode(nobody.port, alice.tls), [false]);
});

t.test('with rejectUnauthorized: false the application decides', async (t) => {
  const onStream = (socket) => socket.end(`${socket.authorized} ${socket.getPeerCertificate().subject?.CN}`);
  const { port } = await world.origin(
    { onStream },
    { requestCert: true, rejectUnauthorized: false, ca: pem(ca(STAFF)) },
  );
  const said = [alice.tls, eve.tls, {}].map(async (tls) => text(await dial(port, state, tls)));
  t.same(await Promise.all(said), ['true a', 'false e', 'false undefined']);
});

t.test('a new CRL refuses a client, even one that resumes a session', async (t) => {
  const crlFile = world.write('staff.crl', crl(STAFF, []));
  const { port, origin } = await world.origin(ECHO, {
    requestCert: true,
    minVersion: 'TLSv1.2',
    ca: world.write('staff.pem', pem(ca(STAFF))),
    crl: crlFile,
  });
  const first = await plainConnect(port, { ...TRUSTING, ...bob.tls });
  const [[session]] = await Promise.all([once(first, 'session'), say(first)]);
  first.destroy();
  const resume = () => plainConnect(port, { ...TRUSTING, ...bob.tls, session });
  const again = await resume();
  t.same([again.isSessionReused(), await sayOnce(again)], [true, 'ping']);

  world.write('staff.crl', crl(STAFF, [bob.certificate]));
  await origin.refresh();
  t.notOk(await isAdmitted(resume()));
  t.same(await admittedInEveryMode(port, bob.tls), [false]);
  t.same(await admittedInEveryMode(port, alice.tls), [true]);

  world.write('staff.crl', 'half a file');
  await origin.refresh();
  t.same(await admittedInEveryMode(port, bob.tls), [false], 'a damaged file leaves the last list in force');
});

t.test('an option that has no effect gets a warning', async (t) => {
  const warnings = [];
  t.intercept(process, 'emitWarning', { value: (message) => warnings.push(message) });
  await world.origin(ECHO, { SNICallback: () => {}, ca: pem(ca(STAFF)), http2: true, poll: undefined });
  t.match(warnings, {
    length: 3,
    0: /"SNICallback" has no effect/,
    1: /"ca" has no effect: it needs "requestCert"/,
    2: /"http2" has no effect: it needs "onRequest"/,
  });
  await t.rejects(createOrigin({ key: [], cert: [] }), /needs a key and a certificate/);
});

t.test('serve has flags for TLS 1.2 and client certificates', needs('curl'), async (t) => {
  const files = ['cert', 'key'].flatMap((name) => [
    `--${name}`,
    world.write(`alice.${name}`, alice.tls[name]),
  ]);
  const staff = world.write('staff.der', ca(STAFF).der);
  const { port } = await serve(t, world, '--min-version', 'TLSv1.2', '--client-ca', staff, '--workers', 1);
  const curl = (...words) => run('curl', ['-s', '--cacert', rootA, ...words, `https://localhost:${port}/`]);
  t.match(await curl('--tls-max', '1.2', ...files), { status: 0, stdout: /TLSv1\.2, HTTP\/2/ });
  t.match(await curl(), { stdout: /^$/ });

  const common = serveArguments(world, world.files.key, world.files.leaf);
  t.match(await lrplus([...common, '--client-cert-optional']), { status: 2, stderr: /needs --client-ca/ });
});
