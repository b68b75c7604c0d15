import fs from 'node:fs';
import http from 'node:http';
import { buffer } from 'node:stream/consumers';
import t from 'tap';
import { decodeCatalog, hintToken } from 'lrplus/protocol';
import { serveLocally } from '#scripts/lab/servers.js';
import { opensslPki } from '../helpers/openssl-pki.js';
import { background, freePort, needs, openssl, run, startCommand, untilListening } from '../helpers/run.js';

const VERIFY = 'verify chain.pem --host localhost --state state';

for (const newKey of [
  'ec -pkeyopt ec_paramgen_curve:P-384',
  'rsa:2048',
  'rsa-pss -pkeyopt rsa_keygen_bits:2048',
  'ed25519',
]) {
  t.test(`an origin on openssl's certificates (${newKey})`, needs('openssl'), async (t) => {
    const { file, cli, publish } = await opensslPki(t, newKey);
    const { profileId } = (await publish()).views.example;
    const { port } = await startCommand(t, [
      'serve',
      '--key',
      file('leaf.key'),
      '--cert',
      file('ca.pem'),
      '--cert',
      file('leaf.pem'),
      '--feed',
      file('feed'),
      '--publisher',
      file('publisher.pub'),
      '--port',
      0,
    ]);
    for (const [mode, closureBytes] of [
      ['hint', 8 + 48 * 4],
      ['catalog', 8 + 48 + 8 + 48 * 4],
      ['derived', 0],
    ]) {
      t.match(await cli(`get https://localhost:${port}/ --state state --mode ${mode}`), {
        exit: 0,
        accepted: true,
        status: 200,
        closureBytes,
        lineage: ['Example ca', 'Example root'],
      });
    }

    const sClient = async (...more) => {
      const words = [
        's_client',
        '-connect',
        `127.0.0.1:${port}`,
        '-CAfile',
        file('root.pem'),
        '-verify_return_error',
        '-quiet',
        ...more,
      ];
      const { stdout } = await run('openssl', words, { input: 'GET / HTTP/1.0\r\n\r\n', encoding: 'buffer' });
      t.ok(stdout.includes('HTTP/1.1 200 OK'));
      return stdout.subarray(0, stdout.indexOf('HTTP/1.1 200 OK'));
    };
    const [entry] = decodeCatalog(await sClient('-alpn', 'lrplus/1'));
    t.same(
      [entry.profile, await sClient('-alpn', `lrplus/1,${hintToken(profileId)}`)],
      [profileId, entry.selector],
    );
    t.equal((await sClient()).length, 0, 'ordinary service without ALPN');
  });
}

t.test('derived mode against openssl s_server', needs('openssl'), async (t) => {
  const { cwd, cli, publish } = await opensslPki(t);
  const port = await freePort();
  background(
    t,
    'openssl',
    `s_server -accept 127.0.0.1:${port} -key leaf.key -cert leaf.pem -cert_chain ca.pem -www`.split(' '),
    { cwd },
  );
  await Promise.all([publish(), untilListening(port)]);
  const get = (more) => cli(`get https://localhost:${port}/ --state state${more}`);
  t.match(await get(' --mode derived'), { exit: 0, status: 200 });
  t.match(await get(' --fallback derived'), { exit: 0, mode: 'derived' });
  t.match(await get(''), { exit: 1, reason: 'no-selector' });
  await publish(' --revoked ca.pem');
  t.match(await get(' --mode derived'), { exit: 1, reason: 'revoked' });
});

t.test('openssl ocsp and openssl ca as sources', needs('openssl'), async (t) => {
  const { cwd, file, cli, publish } = await opensslPki(t);
  fs.writeFileSync(
    file('ca.cnf'),
    '[ca]\ndefault_ca=c\n[c]\ndatabase=index.txt\ncertificate=root.pem\nprivate_key=root.key\ndefault_md=sha256\ndefault_crl_days=3\n',
  );
  fs.writeFileSync(file('index.txt'), '');
  const askOcsp = async () => {
    // As a server, `openssl ocsp` would listen on every address. So a loopback server passes it requests in files.
    const { port, close } = await responder(cwd);
    return publish(` --ocsp ca.pem --ocsp-url http://127.0.0.1:${port}/`).finally(close);
  };
  t.match((await askOcsp()).warnings, [/does not know the certificate/, /gave no fresh answer/]);
  t.match(
    await cli(VERIFY),
    { exit: 0 },
    'the CA is accepted for one horizon while no OCSP response has come',
  );

  openssl(cwd, 'ca -config ca.cnf -valid ca.pem');
  t.match(
    (await askOcsp()).warnings,
    { length: 1, 0: /OCSP .* expires at/ },
    'a response that expires in an hour gets a warning',
  );
  const { horizon } = await cli(VERIFY);
  t.ok(Date.parse(horizon) <= Date.now() + 3_600_000, 'nextUpdate bounds the horizon');
  t.match((await publish(` --ocsp ca.pem --ocsp-url http://127.0.0.1:${await freePort()}/`)).warnings, [
    /no valid OCSP answer/,
    /horizon stays/,
  ]);
  t.match(await cli(VERIFY), { exit: 0, horizon });

  openssl(cwd, 'ca -config ca.cnf -revoke ca.pem -crl_reason CACompromise');
  await askOcsp();
  t.match(await cli(VERIFY), { exit: 1, reason: 'revoked', message: /\(OCSP\)/ });
  openssl(cwd, 'ca -config ca.cnf -gencrl -out root.crl');
  await publish(' --lift ca.pem --revoked root.crl');
  t.match(await cli(VERIFY), { exit: 1, reason: 'revoked', message: /\(CRL\)/ });
});

function responder(cwd) {
  const server = http.createServer(async (request, response) => {
    fs.writeFileSync(`${cwd}/request.der`, await buffer(request));
    openssl(
      cwd,
      'ocsp -index index.txt -CA root.pem -rsigner root.pem -rkey root.key -nmin 60 -reqin request.der -respout response.der',
    );
    response.end(fs.readFileSync(`${cwd}/response.der`));
  });
  return serveLocally(server);
}
