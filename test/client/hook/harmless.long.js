import https from 'node:https';
import tls from 'node:tls';
import t from 'tap';
import { LIMITS } from '#shared/base/limits.js';
import { ROOT, run } from '../../helpers/run.js';
import { siteWorld, untrustedSite } from '../../helpers/sites.js';
import { listening } from '../../helpers/world.js';

const { site, folder, world, rootFile } = await siteWorld(t);
const HELPERS = `
import fs from 'node:fs';
import https from 'node:https';
import tls from 'node:tls';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
const { GOOD, REVOKED, STRANGER } = process.env;
const get = (url, options) =>
  once(https.get(url, { ...options }), 'response').then(([response]) => text(response), (error) => error.code);
const fetched = (url, options) =>
  fetch(url, options).then((response) => response.text(), (error) => error.cause?.code ?? error.code);
`;

/** nock needs `Promise.withResolvers`, which Node 20 lacks. */
const NOCK = `
Promise.withResolvers ??= () => {
  const result = {};
  result.promise = new Promise((resolve, reject) => Object.assign(result, { resolve, reject }));
  return result;
};
const { default: nock } = await import('nock');
`;

async function webSite(own) {
  const served = { ...own, requests: 0 };
  const server = https.createServer(served.tls, (request, response) => {
    served.requests++;
    request.resume().on('end', () => response.end('served'));
  });
  return Object.assign(served, { url: `https://localhost:${await listening(t, server)}/` });
}

const good = await webSite(await site());
const revoked = await webSite(await site());
const stranger = await webSite(untrustedSite());
await revoked.revoke();

function program(code, env, flags = ['--import', 'lrplus/register']) {
  const urls = { GOOD: good.url, REVOKED: revoked.url, STRANGER: stranger.url };
  const words = [...flags, '--input-type=module', '-e', HELPERS + code];
  return run(process.execPath, words, {
    cwd: ROOT,
    timeout: 30_000,
    env: { LRPLUS_STATE: folder, ...urls, ...env },
  });
}

t.test('nock mocks requests, and those that it passes through are verified', async (t) => {
  const { stdout, stderr } = await program(`${NOCK}
    for (const url of [GOOD, REVOKED]) {
      nock(url, { allowUnmocked: true }).persist().get('/mocked').reply(200, 'mocked');
      console.log(await get(url + 'mocked'), await fetched(url + 'mocked'));
      console.log(await get(url), await fetched(url), await fetched(url, { method: 'POST', body: 'x'.repeat(1e6) }));
      console.log(await get(url + 'mocked'), await get(url));
    }`);
  const lines = (real) => `mocked mocked\n${real} ${real} ${real}\nmocked ${real}\n`;
  t.same([stdout, stderr, revoked.requests], [lines('served') + lines('revoked'), '', 0]);
});

t.test('a faked handshake does not open the way for a real one', async (t) => {
  const { stdout } = await program(`
    const socket = tls.connect(new URL(REVOKED).port, 'localhost', { checkServerIdentity() {} });
    socket.on('error', () => {}).on('data', () => console.log('data'));
    await once(socket, 'connect');
    socket._handle.getEphemeralKeyInfo = () => ({});
    socket._handle.verifyError = () => null;
    socket._handle.onhandshakedone();
    socket.write('GET / HTTP/1.0\\r\\n\\r\\n');
    socket._handle.start();
    console.log((await once(socket, 'error'))[0].code);`);
  t.same([stdout, revoked.requests], ['bad-input\n', 0]);
});

t.test('a checkServerIdentity that throws lets no held write out', async (t) => {
  const { requests } = good;
  const code = `
    process.on('uncaughtException', (error) => console.log('uncaught', error.message));
    const socket = tls.connect(new URL(GOOD).port, 'localhost', { checkServerIdentity() { throw new Error('not mine'); } });
    socket.on('error', (error) => console.log(error.message)).resume().write('GET / HTTP/1.0\\r\\n\\r\\n');`;
  const { stdout } = await program(code, { LRPLUS_OWN_NAME_CHECK: 'localhost' });
  t.same([stdout, good.requests], ['uncaught not mine\nnot mine\n', requests]);
});

const canSetRoots = tls.setDefaultCACertificates ? {} : { skip: 'needs tls.setDefaultCACertificates' };

t.test(
  'the view replaces default roots that were extended, but not ones that were narrowed',
  canSetRoots,
  async (t) => {
    const env = { OURS: rootFile, OTHER: world.write('other.pem', stranger.root.toPem()) };
    const unknown = 'UNABLE_TO_GET_ISSUER_CERT_LOCALLY';
    const extended = "[...tls.getCACertificates(), ...tls.getCACertificates('system'), read('OTHER')]";
    for (const [roots, expected, flags = [], more] of [
      [extended, 'served'],
      ["[read('OURS')]", 'served'],
      ["[read('OTHER')]", unknown],
      [undefined, 'served', ['--use-system-ca']],
      [undefined, 'served', ['--use-openssl-ca'], { NODE_EXTRA_CA_CERTS: env.OTHER }],
      [extended, 'served', ['--use-system-ca'], { NODE_EXTRA_CA_CERTS: env.OTHER }],
      ["[read('OTHER')]", unknown, ['--use-openssl-ca']],
      ['tls.rootCertificates', unknown, [], { NODE_EXTRA_CA_CERTS: rootFile }],
    ]) {
      const set = roots ? `tls.setDefaultCACertificates(${roots});` : '';
      const register = "await import('lrplus/register');";
      for (const steps of roots ? [set + register, register + set] : [register]) {
        const code = `const read = (name) => fs.readFileSync(process.env[name], 'utf8'); ${steps}
        console.log(await get(GOOD), await get(REVOKED), await get(STRANGER));`;
        const { stdout } = await program(code, Object.assign({}, env, more), flags);
        t.equal(stdout, `${expected} revoked baseline-failed\n`, `${flags.join()} ${steps}`);
      }
    }
  },
);

t.test('refusals are logged on request, once each and up to a limit', async (t) => {
  const code = `
    await get(REVOKED);
    await get(REVOKED);
    for (let i = 0; i < ${LIMITS.loggedRefusals + 20}; i++) await get(REVOKED, { servername: i + 'a.sites.example' });`;
  const lines = (await program(code, { LRPLUS_LOG_REFUSALS: '1' })).stderr.trim().split('\n');
  t.match(lines[0], /^lrplus: refused localhost port \d+ \(revoked\): /);
  t.match(lines[1], /^lrplus: refused 0a.sites.example /);
  t.match(lines.at(-1), /the log is limited/);
  t.equal(lines.length, LIMITS.loggedRefusals + 1);
  t.equal((await program('await get(REVOKED)')).stderr, '');
});

/** Runs a program in report-only mode. Its state is ready when it calls `ready`, and fails to come after `fail`. */
function reportOnly(code) {
  const setUp = `
    const { hookSockets } = await import('#client/hook/sockets.js');
    const { SocketVerifier } = await import('#client/hook/socket-verifier.js');
    const state = await (await import('lrplus/client')).openState(process.env.LRPLUS_STATE);
    const context = { settings: { reportOnly: true, exempt: [], ownNameCheck: [] }, load: () => loading };
    let ready, fail;
    const loading = new Promise((resolve, reject) => {
      ready = () => resolve((context.verifier = new SocketVerifier(state)));
      fail = reject;
    });
    loading.catch(() => {});
    hookSockets(() => context);
    (await import('node:diagnostics_channel')).subscribe('lrplus:verdict', ({ outcome }) => console.log(outcome));
    const agent = new https.Agent();
    const visit = async (url) => {
      const [response] = await once(https.get(url, { agent }), 'response');
      console.log('resumed', response.socket.isSessionReused());
      await Promise.all([text(response), once(response.socket, 'close')]);
    };`;
  return program(setUp + code, { NODE_EXTRA_CA_CERTS: rootFile }, []);
}

t.test('report-only waits for no state, leaves resumption alone, and gives its verdicts later', async (t) => {
  const late = await reportOnly(`
    for (const url of [REVOKED, REVOKED, GOOD, GOOD]) await visit(url);
    console.log(await get(STRANGER));
    ready();
    for (let turn = 0; turn < 10; turn++) await new Promise(setImmediate);
    await visit(REVOKED);`);
  const visits = 'resumed false\nresumed true\n'.repeat(2);
  const verdicts = 'would-refuse\nwould-refuse\naccepted\naccepted\nwould-refuse\n';
  t.equal(late.stdout, `${visits}UNABLE_TO_VERIFY_LEAF_SIGNATURE\n${verdicts}would-refuse\nresumed true\n`);
  t.match(
    late.stderr,
    /^lrplus: would refuse .* \(revoked\): .*\nlrplus: would refuse .* \(baseline-failed\): .*\n$/,
  );

  t.same(await reportOnly('await visit(REVOKED);'), {
    status: 0,
    stdout: 'resumed false\n',
    stderr: 'lrplus: did not check 1 connection, because the program ended before the state was ready\n',
  });
  t.match(await reportOnly("fail(new Error('no state')); await visit(GOOD);"), {
    status: 0,
    stderr: /^lrplus: would refuse .*: no state\n$/,
  });
  t.match(
    await program('console.log(await get(REVOKED))', {
      LRPLUS_REPORT_ONLY: '1',
      NODE_EXTRA_CA_CERTS: rootFile,
    }),
    {
      stdout: 'served\n',
      stderr: /would refuse localhost port \d+ \(revoked\)/,
    },
  );
});

t.test('keeping a chain for later does not hide it from the socket that nock hands out', async (t) => {
  const code = `${NOCK} nock(GOOD, { allowUnmocked: true }).get('/mocked').reply(200); console.log(await get(GOOD));`;
  t.equal((await reportOnly(code)).stdout, 'served\n');
});
