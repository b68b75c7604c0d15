import fs from 'node:fs';
import path from 'node:path';
import fc from 'fast-check';
import t from 'tap';
import { validate } from '../helpers/paths.js';
import { needs, run, tempFolder } from '../helpers/run.js';
import * as x from '../helpers/x509.js';

const { ext, dns, NOW } = x;
const KEYS = [
  ...Array.from({ length: 4 }, (_, i) => x.party(`CA ${i}`)),
  x.party('CA 4', 'rsa', { modulusLength: 1024 }),
];
const SERVER = x.party('Server');

const TRAITS = [
  { notAfter: NOW - 1000 },
  { notBefore: NOW + x.DAY },
  { pathLength: 0 },
  { pathLength: 1 },
  { forged: true },
  { raw: [] },
  { raw: [ext.ca(), ext.usage(0x80)] },
  { weak: true },
  ...[
    [ext.constraints([dns('example.org')])],
    [ext.constraints([dns('example.net')])],
    [ext.constraints(null, [dns('b.example.org')])],
    [ext.constraints([x.directory('CN=Server')])],
    [ext.purposes(x.CLIENT_AUTH)],
    [ext.purposes(x.SERVER_AUTH)],
    [ext.policies('1.2.3'), ext.policyConstraints({ explicit: 1 })],
    [x.extension('1.2.3.4', true, x.der(5))],
  ].map((extensions) => ({ extensions })),
];

const trait = fc.oneof(
  { arbitrary: fc.constant({}), weight: 3 },
  { arbitrary: fc.constantFrom(...TRAITS), weight: 2 },
);
const graph = fc.record({
  links: fc.array(fc.tuple(fc.nat(2), fc.nat(4), trait), { minLength: 5, maxLength: 10 }),
  roots: fc.uniqueArray(fc.tuple(fc.integer({ min: 1, max: 4 }), trait), {
    minLength: 1,
    maxLength: 2,
    selector: ([key]) => key,
  }),
  names: fc.constantFrom([], ['b.example.org'], ['example.net']),
  policy: fc.boolean(),
});

function mint(subject, issuer, { forged, raw, weak, ...terms }) {
  const signer =
    forged && subject !== issuer
      ? { ...KEYS[issuer], privateKey: SERVER.privateKey, scheme: 'ec' }
      : KEYS[issuer];
  if (raw) return x.issue(KEYS[subject], signer, raw);
  return x.ca(KEYS[subject], signer, {
    ...terms,
    ...(weak && signer.scheme === 'ec' && { scheme: 'ec-sha1' }),
  });
}

t.test('openssl verify accepts every path that we accept', needs('openssl'), async (t) => {
  const cwd = tempFolder(t);
  const opensslAccepts = async (leaf, intermediates, roots) => {
    for (const [name, certificates] of Object.entries({ leaf, intermediates, roots }))
      fs.writeFileSync(path.join(cwd, name), x.pem(certificates));
    const words =
      'verify -no-CApath -no-CAstore -CAfile roots -purpose sslserver -auth_level 2 -policy 2.5.29.32.0 -verify_hostname a.example.org';
    return run(
      'openssl',
      [...words.split(' '), ...(intermediates.length > 0 ? ['-untrusted', 'intermediates'] : []), 'leaf'],
      { cwd },
    );
  };

  const counts = { paths: 0, refused: 0 };
  for (const { links, roots, names, policy } of fc.sample(graph, { seed: 5280, numRuns: 400 })) {
    const leaf = x.leaf(SERVER, KEYS[0], {
      names: ['a.example.org', ...names].map(dns),
      extensions: policy ? [ext.policies('1.2.3')] : [],
    });
    const pool = links.map((link) => mint(...link));
    const anchors = roots.map(([key, terms]) => mint(key, key, terms));
    const paths = await validate([leaf, ...pool], anchors, { host: 'a.example.org' });
    if (typeof paths === 'string') {
      counts.refused++;
      continue;
    }
    // OpenSSL never backtracks, so it verifies each path separately.
    for (const found of paths) {
      const { status, stderr } = await opensslAccepts(leaf, found.slice(1, -1), found.at(-1));
      if (status !== 0) t.fail(stderr, { path: x.pem(found) });
      counts.paths++;
    }
  }
  t.ok(
    counts.paths > 100 && counts.refused > 100,
    `${counts.paths} paths compared, and ${counts.refused} graphs refused`,
  );
});
