import t from 'tap';
import { certify } from '#certs/mint.js';
import { needs, run, serve } from '../helpers/run.js';
import { publishedWorld } from '../helpers/world.js';

const world = await publishedWorld(t);
const { server, issuer } = world.pki;
const leaf = await certify(server, issuer, {
  hosts: ['<script>alert(1)</script>', 'localhost', '127.0.0.1'],
});
world.write('pki/leaf.pem', leaf.toPem());
const { port } = await serve(t, world, '--grace', '100ms');

t.test('curl gets ordinary TLS from an origin', needs('curl'), async (t) => {
  for (const [flag, version] of [
    ['--http1.1', '1.1'],
    ['--http2', '2.0'],
    ['--no-alpn', '1.1'],
  ]) {
    const result = await run('curl', [
      '-sS',
      '--noproxy',
      '*',
      flag,
      '--cacert',
      world.files.views.alpha,
      `https://127.0.0.1:${port}/`,
    ]);
    t.match(result, { status: 0, stdout: new RegExp(`ordinary TLS[^]*HTTP/${version}`) }, flag);
  }
});

t.test('Chromium gets ordinary TLS from an origin', needs('chromium'), async (t) => {
  const { stdout } = await run('chromium', [
    ...'--headless --disable-gpu --disable-quic --no-first-run --no-proxy-server --disable-background-networking --disable-component-update --disable-sync'.split(
      ' ',
    ),
    ...(process.getuid?.() === 0 ? ['--no-sandbox'] : []),
    '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
    `--user-data-dir=${world.path('chromium')}`,
    `--ignore-certificate-errors-spki-list=${Buffer.from(leaf.publicKey.fingerprint, 'hex').toString('base64')}`,
    '--dump-dom',
    `https://127.0.0.1:${port}/`,
  ]);
  t.match(stdout, /<h1>lrplus origin<\/h1>[^]*ordinary TLS[^]*HTTP\/2\.0/);
  t.match(stdout, /&lt;script&gt;/, 'HTML in a certificate is escaped');
});
