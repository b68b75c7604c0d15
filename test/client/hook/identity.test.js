import tls from 'node:tls';
import t from 'tap';
import { register } from 'lrplus/client';
import { echoServer, say, sayOnce, siteWorld, untrustedSite } from '../../helpers/sites.js';
import * as x from '../../helpers/x509.js';

const { site, root, folder, world } = await siteWorld(t);
register({ state: folder, ownNameCheck: ['127.0.0.1', '*.own.example'] });

const accept = () => undefined;
const dial = (port, options) => tls.connect({ host: '127.0.0.1', port, ...options });
const refusalOf = (socket) => new Promise((resolve) => socket.on('error', resolve).write('x'));

t.test("a listed host's name is left to the program, and its path and revocation are not", async (t) => {
  for (const names of [null, [x.uri('spiffe://own.example/db')], [x.dns('other.example')]]) {
    const { tls: identity, revoke } = await site(names);
    const { port } = await echoServer(t, identity);
    const options = { checkServerIdentity: accept };
    for (const more of [
      {},
      { ca: root.toPem() },
      { servername: 'a.own.example' },
      { servername: 'project:db' },
    ])
      t.equal(await sayOnce(dial(port, { ...options, ...more })), 'ping');
    t.equal(await sayOnce(dial(port, { checkServerIdentity: () => new Error('not mine') })), 'not mine');
    await revoke();
    t.equal(await sayOnce(dial(port, options)), 'revoked');
  }
  const stranger = untrustedSite();
  const { port } = await echoServer(t, stranger.tls);
  t.equal(
    await sayOnce(dial(port, { checkServerIdentity: accept, ca: stranger.root.toPem() })),
    'baseline-failed',
  );
});

t.test("lrplus checks the name unless the program's check decides", async (t) => {
  const server = await echoServer(t, (await site([x.dns('other.example')])).tls);
  const { port } = server;
  let session;
  const first = dial(port, { checkServerIdentity: accept }).on('session', (each) => (session = each));
  await say(first);
  first.destroy();
  for (const [options, message] of [
    [{}, /pass a checkServerIdentity to tls.connect and list 127.0.0.1 in LRPLUS_OWN_NAME_CHECK/],
    [{ session }, /is not valid for 127.0.0.1/],
    [{ checkServerIdentity: tls.checkServerIdentity }, /pass a checkServerIdentity/],
    [{ checkServerIdentity: accept, rejectUnauthorized: false }, /remove "rejectUnauthorized: false"/],
    [
      { checkServerIdentity: accept, servername: 'undefined' },
      /identity, list undefined in LRPLUS_OWN_NAME_CHECK/,
    ],
  ])
    t.match(await refusalOf(dial(port, options)), { code: 'baseline-failed', message });
  t.match(await refusalOf(dial(port, { servername: 'project:db' })), {
    code: 'bad-input',
    message: /not a host name.*list 127.0.0.1 in LRPLUS_OWN_NAME_CHECK/,
  });
  const bare = new tls.TLSSocket(undefined, { checkServerIdentity: accept }).connect(port, '127.0.0.1');
  t.equal(await sayOnce(bare), 'baseline-failed');
  const strict = { session, checkServerIdentity: () => new Error('not mine') };
  t.equal(await sayOnce(dial(port, strict)), 'not mine', 'a session does not skip the check');
  t.equal(server.text, 'ping');
});

t.test('a refusal names the way out, but never for a revoked server', async (t) => {
  const stranger = untrustedSite();
  const developer = x.party('localhost');
  const psk = Buffer.alloc(32, 1);
  const revoked = await site();
  await revoked.revoke();
  const privateRoot =
    /replace Node's roots and NODE_EXTRA_CA_CERTS.*add that root to the view, or list localhost in LRPLUS_EXEMPT$/;
  const selfSigned = /self-signed.*development server, list localhost in LRPLUS_EXEMPT$/;
  for (const [identity, message, options] of [
    [stranger.tls, privateRoot],
    [{ ...stranger.tls, cert: stranger.tls.cert + stranger.root.toPem() }, privateRoot],
    [{ key: developer.key, cert: x.leaf(developer, developer).toPem() }, selfSigned],
    [{ key: developer.key, cert: x.ca(developer).toPem() }, selfSigned],
    [
      { pskCallback: () => psk, ciphers: 'PSK+HIGH' },
      /pre-shared key, so list localhost in LRPLUS_EXEMPT$/,
      { pskCallback: () => ({ psk, identity: 'me' }), ciphers: 'PSK+HIGH' },
    ],
    [revoked.tls, /was revoked(?!.*LRPLUS_EXEMPT)/],
  ]) {
    const { port } = await echoServer(t, identity);
    t.match(await refusalOf(dial(port, Object.assign({ servername: 'localhost' }, options))), { message });
  }
});

t.test("a CA's limits by domain cover a common name and a URI that the program may accept", async (t) => {
  const limited = x.party('Limited Root');
  const constrained = x.party('Constrained Root');
  const limitedRoot = x.ca(limited);
  const constraints = x.ext.constraints([x.dns('own.example')]);
  const roots = [root, limitedRoot, x.ca(constrained, constrained, { extensions: [constraints] })];
  const policy = {
    compilerVersion: 2,
    rootPolicies: [{ root: limitedRoot.fingerprint, domains: ['own.example'] }],
  };
  const publish = (revoked) =>
    world.publish({
      views: { v: world.write('roots.pem', x.pem(roots)) },
      certs: [],
      policy: world.write('policy.json', JSON.stringify(policy)),
      revoked,
    });
  await publish([]);
  await world.sync('v');
  const visit = async (issuer, name, names) => {
    const server = x.party(name);
    const { port } = await echoServer(t, {
      key: server.key,
      cert: x.leaf(server, issuer, { names }).toPem(),
    });
    return dial(port, { checkServerIdentity: accept });
  };
  for (const [issuer, name, names, expected] of [
    [limited, 'db.own.example', null, 'ping'],
    [limited, 'workload', [x.uri('spiffe://own.example/db')], 'ping'],
    [limited, 'bank.example', null, 'policy-denied'],
    [limited, 'project:db', null, 'policy-denied'],
    [limited, 'workload', [x.uri('spiffe://bank.example/db')], 'policy-denied'],
    [constrained, 'db.own.example', null, 'ping'],
    [constrained, 'bank.example', null, 'baseline-failed'],
  ])
    t.equal(
      await sayOnce(await visit(issuer, name, names)),
      expected,
      `${name} under ${limited === issuer ? 'a policy' : 'name constraints'}`,
    );
  await publish([world.write('revoked.pem', limitedRoot.toPem())]);
  await world.sync('v');
  const refusal = await refusalOf(await visit(limited, 'db.own.example', null));
  t.match(
    refusal,
    { code: 'revoked', message: /^(?!.*LRPLUS_EXEMPT)/ },
    'a revoked root is not taken for a private one',
  );
});
