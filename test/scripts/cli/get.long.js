import { createHash, X509Certificate } from 'node:crypto';
import http2 from 'node:http2';
import t from 'tap';
import { lrplusJson, needs, openssl } from '../../helpers/run.js';
import { connectProxy, siteWorld, untrustedSite } from '../../helpers/sites.js';
import { listening } from '../../helpers/world.js';

const { site, folder, world, rootFile } = await siteWorld(t);
const good = await site();
const other = untrustedSite();

async function serve(t, options) {
  const server = http2.createSecureServer(
    { ...good.tls, allowHTTP1: true, requestCert: true, rejectUnauthorized: false, ...options },
    ({ socket }, response) =>
      response.end(`${socket.getProtocol()} ${socket.getPeerCertificate().subject?.CN}`),
  );
  const url = `https://localhost:${await listening(
    t,
    server.on('sessionError', () => {}),
  )}/`;
  return async (words, env = {}) => {
    const { status, json } = await lrplusJson(
      ['get', url, '--state', folder, '--mode', 'derived', ...words],
      { env },
    );
    return `${status} ${json.body ?? `${json.reason}: ${json.message}`}`;
  };
}

function pinOf({ der }) {
  const spki = new X509Certificate(der).publicKey.export({ type: 'spki', format: 'der' });
  return `sha256//${createHash('sha256').update(spki).digest('base64')}`;
}

t.test('--min-version allows TLS 1.2, but nothing older', async (t) => {
  const get = await serve(t, { maxVersion: 'TLSv1.2' });
  t.match(await get([]), /^2 no-connection: .*does not support TLS 1.3/);
  t.equal(await get(['--min-version', '1.2']), '0 TLSv1.2 undefined');
  t.equal(await get(['--min-version', 'TLSv1.2', '--http2']), '0 TLSv1.2 undefined');
  t.match(await get(['--min-version', '1.1']), /^2 .*TLSv1.2 or TLSv1.3/);
});

t.test('--ca and --pin refuse a chain that the state alone would accept', async (t) => {
  const get = await serve(t);
  t.equal(
    await get(['--ca', rootFile, '--pin', pinOf(other.root), '--pin', pinOf(good.ca)]),
    '0 TLSv1.3 undefined',
  );
  t.match(
    await get(['--ca', world.write('other.der', other.root.der)]),
    /^1 baseline-failed: the chain does not verify against --ca/,
  );
  t.equal(
    await get(['--pin', pinOf(other.root)]),
    `1 baseline-failed: no key on the verified path matches a --pin; the leaf's key is ${pinOf(good.leaf)}`,
  );
  t.match(await get(['--pin', 'abc']), /^2 .*Base64/);
});

t.test('--cert and --key send a client certificate, from PEM or PKCS#12', needs('openssl'), async (t) => {
  const get = await serve(t);
  const cert = world.write('me.pem', other.tls.cert);
  const key = world.write('me.key', other.tls.key);
  t.equal(await get(['--cert', cert, '--key', key]), '0 TLSv1.3 server');
  const archive = world.path('me.p12');
  openssl(world.folder, 'pkcs12 -export -passout pass:secret', '-in', cert, '-inkey', key, '-out', archive);
  t.equal(await get(['--cert', archive, '--http2'], { LRPLUS_PASSPHRASE: 'secret' }), '0 TLSv1.3 server');
  t.match(
    await get(['--cert', cert, '--key', world.write('wrong.key', good.tls.key)]),
    /^2 .*is not the key of any --cert/,
  );
  t.match(await get(['--key', key]), /^2 .*--key needs --cert/);
});

t.test('--proxy and HTTPS_PROXY open a tunnel, and --no-proxy does not', async (t) => {
  const get = await serve(t);
  const { asked, port } = await connectProxy(t);
  const env = { HTTPS_PROXY: `http://127.0.0.1:${port}`, NODE_USE_ENV_PROXY: '1' };
  for (const [words, environment, tunnels] of [
    [['--proxy', env.HTTPS_PROXY], {}, 1],
    [['--http2'], env, 1],
    [['--no-proxy'], env, 0],
  ])
    t.same(
      [await get(words, environment), asked.splice(0).length],
      ['0 TLSv1.3 undefined', tunnels],
      words.join(' '),
    );
});
