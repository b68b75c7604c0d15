import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { brotliCompressSync } from 'node:zlib';
import { decodeCatalog, decodeSelector, encodeCatalog, encodeSelector } from 'lrplus/protocol';
import { Certificate, toPem } from '#certs/certificate.js';
import { readCertificates } from '#certs/files/certificates.js';
import { readPrivateKey } from '#certs/files/keys.js';
import { readPublisherKey, readSigningKey } from '#certs/files/publisher-key.js';
import { anchorsOf } from '#certs/path/build.js';
import { parseHost } from '#certs/path/host.js';
import { Baseline } from '#client/baseline/baseline.js';
import { decodeState } from '#client/store/format.js';
import { InstalledIntermediates } from '#client/store/intermediates.js';
import { decodeLeafSetting } from '#client/store/leaf-setting.js';
import { decodePin } from '#client/store/pin.js';
import { HelloCollector } from '#origin/tls/client-hello.js';
import { readConfig } from '#publisher/config.js';
import { decodeLedger, decodeMemory } from '#publisher/feed/ledger.js';
import { readCertdata } from '#publisher/sources/certdata.js';
import { readCrl } from '#publisher/sources/crl.js';
import { newQuestion, readAnswer } from '#publisher/sources/ocsp.js';
import { parsePolicy } from '#publisher/sources/policy.js';
import { readStatusFiles } from '#publisher/sources/status-files.js';
import { describePath } from '#scripts/cli/inspect/describe.js';
import { World } from '#scripts/lab/world.js';
import { Writer } from '#shared/base/bytes.js';
import { seal, startContainer } from '#shared/update/container.js';
import { parseIntermediates } from '#shared/attachments/intermediates.js';
import { decodeHead, decodeIndex } from '#shared/feed/layout.js';
import { parseRoots } from '#shared/attachments/roots.js';
import { applyUpdate, install } from '#shared/update/install.js';
import { parseDuration, parseTime } from '#shared/base/time.js';
import { parseDelegation } from '#shared/update/delegation.js';
import { signDelegation, signHandover } from '#shared/update/delegation-signatures.js';
import { readPast, signPast } from '#shared/update/past.js';
import { parseUpdate } from '#shared/update/update.js';
import { messageLength } from '#shared/wire/message.js';
import { captureHello } from '../../helpers/hello.js';
import { certdata, ocspData, ocspResponse } from '../../helpers/sources.js';
import { openssl } from '../../helpers/run.js';
import * as x from '../../helpers/x509.js';
import { leafTargets } from './leaf-targets.js';
import { target, tbsOf } from './target.js';

// A signature or checksum would reject every mutation before it reached the parser. So such targets mutate the inner
// bytes, and then compute a new signature or checksum.

function certificateTargets(world) {
  const rootKey = x.party('O=Acme/CN=Root');
  const subKey = x.party('Sub');
  const server = x.party('CN=www/E=a@example.org');
  const names = [
    x.dns('localhost'),
    x.dns('*.example.org'),
    x.ip(10, 0, 0, 1),
    x.email('a@example.org'),
    x.uri('https://example.org/'),
    x.directory('CN=www'),
  ];
  const bases = [
    x.dns(''),
    x.ip(10, 0, 0, 0, 255, 0, 0, 0),
    x.email('example.org'),
    x.uri('example.org'),
    x.directory('CN=www'),
  ];
  const policy = [
    x.ext.policies('1.2.3'),
    x.ext.mappings(['1.2.4', '1.2.5']),
    x.ext.policyConstraints({ explicit: 0 }),
    x.ext.inhibitAny(1),
  ];
  const root = x.ca(rootKey);
  const sub = x.ca(subKey, rootKey, {
    pathLength: 0,
    extensions: [x.ext.constraints(bases, [x.dns('bad.example')]), ...policy],
  });
  const leaf = x.leaf(server, subKey, {
    names,
    extensions: [x.ext.usage(0x80), x.ext.purposes(x.SERVER_AUTH), policy[0]],
  });
  const baseline = new Baseline(anchorsOf([root]));
  const validate = (...chain) => baseline.validate({ chain, host: parseHost('localhost'), at: x.NOW });
  const rsa = x.party('RSA', 'rsa');

  world.write('chain.pem', x.pem(leaf, sub));
  world.write('server.key', server.key);
  const made = (line) => openssl(world.folder, line);
  const bundles = [
    '-iter 1',
    '-iter 1 -nomac -keypbe NONE -certpbe NONE',
    '-iter 1 -nomac -keypbe PBE-SHA1-3DES -certpbe NONE',
  ].map((more) => made(`pkcs12 -export -in chain.pem -inkey server.key -passout pass:x ${more}`));
  const report = `SHA-256 Fingerprint,X.509 Certificate (PEM)\n${sub.fingerprint},"${sub.toPem()}"\n`;
  const scope = x.extension('2.5.29.28', true, x.seq(x.der(0xa0, x.der(0xa0, x.uri('http://crl.example/')))));
  const crl = x.crl(rootKey, [sub], { reason: 1, extensions: [scope] });
  const question = newQuestion(sub, root);
  const oneCrl = {
    data: [
      {
        issuerName: sub.issuer.der.toString('base64'),
        serialNumber: 'AQI=',
        last_modified: 1,
        details: { created: '2026-01-01' },
      },
    ],
  };

  return {
    leaf: target([leaf.signed.tbs.bytes], (tbs) => validate(x.signed(tbs, subKey), sub.der)),
    intermediate: target([sub.signed.tbs.bytes], (tbs) => validate(leaf.der, x.signed(tbs, rootKey))),
    certificate: target([leaf.der, x.ca(rsa, rsa, { scheme: 'pss' }).der], (der) => {
      const certificate = Certificate.parse(der);
      return [
        certificate.name,
        certificate.entity,
        certificate.publicKey.description,
        certificate.isSignedBy(certificate),
      ];
    }),
    'certificate files': target(
      [
        x.pem(leaf, sub),
        report,
        made('crl2pkcs7 -nocrl -certfile chain.pem -outform DER'),
        made('x509 -in chain.pem -trustout -addtrust serverAuth'),
        ...bundles,
      ],
      (bytes) => readCertificates(bytes, { passphrase: 'x' }),
    ),
    'key files': target(
      [
        server.key,
        ...['pkcs8 -topk8 -iter 1 -outform DER', 'ec -aes128'].map((command) =>
          made(`${command} -in server.key -passout pass:x`),
        ),
        ...bundles,
      ],
      (bytes) => readPrivateKey(bytes, { passphrase: 'x' }),
    ),
    CRL: target([tbsOf(crl)], (tbs) =>
      readCrl(x.signed(tbs, rootKey), [root], { at: x.NOW, horizon: x.DAY }),
    ),
    OCSP: target([ocspData(question)], (data) => readAnswer(ocspResponse(data, rootKey), question, x.NOW)),
    'OCSP envelope': target([ocspResponse(ocspData(question), rootKey, [sub])], (bytes) =>
      readAnswer(bytes, question, x.NOW),
    ),
    certdata: target([certdata([root, 'TRUSTED_DELEGATOR', x.NOW])], (bytes) => readCertdata(String(bytes))),
    'revocation files': target(
      [
        JSON.stringify(oneCrl),
        `# list\n${sub.fingerprint} note\n`,
        `SHA-256 Fingerprint;Revocation Status\n${sub.fingerprint};Revoked\n`,
        crl,
        `${sub.fingerprint}\n${root.toPem()}${toPem('X509 CRL', crl)}Serial: ${sub.fingerprint.replace(/..(?!$)/g, '$&:')}\n`,
      ],
      (bytes) => readStatusFiles(world.write('input', bytes), {}),
    ),
  };
}

async function stateTargets(world) {
  const { rootA, crossB } = world.pki.certificates;
  const rules = {
    compilerVersion: 2,
    rootPolicies: [{ root: rootA.fingerprint, maxLeafDays: 9, domains: ['example.org'] }],
    leases: [{ certificate: crossB.fingerprint, until: '2099-01-01' }],
  };
  await world.publish({ views: { both: world.files.views.alpha } });
  await world.publish({
    views: { both: world.files.views.both },
    revoked: [world.files.crossA],
    leafStatus: [world.files.leaf],
    policy: world.write('policy.json', JSON.stringify(rules)),
  });
  await world.sync('both', 'both', world.feed, true);
  const inFeed = (prefix) =>
    fs.readFileSync(
      world.path(
        'feed/both',
        fs.readdirSync(world.path('feed/both')).find((name) => name.startsWith(prefix)),
      ),
    );
  const pin = { publisher: readPublisherKey(world.publisher.publicKey), view: 'both' };
  const first = install(inFeed('checkpoint-1'), pin);
  const payloads = (prefix, installed) => {
    const update = parseUpdate(inFeed(prefix));
    return target([update.payload], (payload) => applyUpdate({ ...update, payload }, pin, installed));
  };
  const stored = (file, decode) =>
    target([fs.readFileSync(`${world.stateFolder('both')}/${file}`).subarray(0, -48)], (body) =>
      decode(seal(new Writer().bytes(body))),
    );
  const selector = encodeSelector(
    ['a', 'b', 'c', 'd'].map((text) => createHash('sha384').update(text).digest('hex')),
  );
  const catalog = encodeCatalog([1, 2].map(() => ({ profile: first.profile, selector })));

  const key = readSigningKey(world.publisher.privateKey);
  const terms = {
    publisher: pin.publisher,
    handovers: [signHandover([pin.publisher], key, key)],
    number: 1,
    issuedAt: 1,
    expires: 2,
    signer: pin.publisher,
  };
  const delegation = signDelegation(terms, key);

  return {
    delegation: target([delegation.bytes], parseDelegation),
    'list of past states': target([signPast([first.stateId], key)], (bytes) => readPast(bytes)),
    selector: target([selector], (bytes) => [messageLength(bytes), decodeSelector(bytes)]),
    catalog: target([catalog], (bytes) => [messageLength(bytes), decodeCatalog(bytes)]),
    'signed update': target([inFeed('delta'), inFeed('checkpoint-2')], (bytes) => install(bytes, pin, first)),
    'checkpoint payload': payloads('checkpoint-2'),
    'delta payload': payloads('delta', first),
    head: target([inFeed('head')], decodeHead),
    index: target([fs.readFileSync(world.path('feed/views.json'))], decodeIndex),
    roots: target([inFeed('roots')], parseRoots),
    intermediates: target([inFeed('intermediates')], parseIntermediates),
    'unpacked intermediates': target(
      [new Writer().varint(1).blob(world.pki.certificates.issuing.der).finish()],
      (bytes) => parseIntermediates(startContainer('intermediates').blob(brotliCompressSync(bytes)).finish()),
    ),
    'stored intermediates': stored('intermediates.lrp', (bytes) =>
      InstalledIntermediates.decode(bytes).named(world.pki.certificates.issuing.subject.key),
    ),
    ledger: target([inFeed('ledger-2')], (bytes) => decodeLedger(bytes, pin)),
    memory: target(
      [
        fs.readFileSync(
          world.path(
            'feed',
            fs.readdirSync(world.feed).find((name) => name.startsWith('_memory')),
          ),
        ),
      ],
      (bytes) => decodeMemory(bytes, pin.publisher),
    ),
    'stored state': stored('state.lrp', (bytes) => decodeState(bytes).state.topology),
    'stored leaf setting': stored('leaf-setting.lrp', decodeLeafSetting),
    'stored pin': stored('pin.lrp', decodePin),
    'publisher key': target([fs.readFileSync(world.publisher.privateKey)], readSigningKey),
    'publisher public key': target([fs.readFileSync(world.publisher.publicKey)], readPublisherKey),
    policy: target([JSON.stringify(rules)], (bytes) => parsePolicy(String(bytes))),
    config: target(
      [JSON.stringify({ key: 'k', views: { a: ['r'] }, revoked: 'a=b', horizon: '1d' })],
      (bytes) => readConfig(world.write('input', bytes)),
    ),
    inspect: target([catalog, inFeed('checkpoint-2'), inFeed('roots'), rootA.der], (bytes) =>
      describePath(world.write('input', bytes), { state: first }),
    ),
  };
}

/** Calls `work` with a fuzz target for each of the project's parsers. A target has valid samples to mutate. */
export function withTargets(work) {
  return World.run(async (world) =>
    work({
      ...certificateTargets(world),
      ...(await stateTargets(world)),
      ...leafTargets(world),
      ClientHello: target([await captureHello()], (bytes) => new HelloCollector().add(bytes)),
      time: target(['2026-07-08T12:00:00.5+02:00'], (bytes) => parseTime(String(bytes))),
      duration: target(['1.5h'], (bytes) => parseDuration(String(bytes))),
      host: target(['www.example.org', '[2001:db8::1]', '192.0.2.1'], (bytes) => parseHost(String(bytes))),
    }),
  );
}
