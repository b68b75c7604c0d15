import { createCipheriv, createHash, createHmac, createPrivateKey, pbkdf2Sync } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { toPem } from '#certs/certificate.js';
import { Element } from '#certs/der.js';
import { readCertificates } from '#certs/files/certificates.js';
import { readPassphrase, readPrivateKey } from '#certs/files/keys.js';
import { generatePublisherKey, readPublisherKey, readSigningKey } from '#certs/files/publisher-key.js';
import { DATA, needs, needsData, openssl, tempFolder } from '../../helpers/run.js';
import { thrown } from '../../helpers/world.js';
import { ca, crl, der, int, leaf, oid, party, pem, seq } from '../../helpers/x509.js';

const folder = tempFolder(t);
const issuer = party('Root');
const server = party('Server');
const rsa = party('RSA', 'rsa');
const chain = [leaf(server, issuer), ca(issuer)];
const clean = pem(chain);
const ids = (certificates) => certificates.map(({ id }) => id).sort();

function write(name, content) {
  fs.mkdirSync(path.dirname(path.join(folder, name)), { recursive: true });
  fs.writeFileSync(path.join(folder, name), content);
  return path.join(folder, name);
}

const SAVE_STYLES = {
  CRLF: (text) => text.replaceAll('\n', '\r\n'),
  CR: (text) => text.replaceAll('\n', '\r'),
  BOM: (text) => `\ufeff${text}`,
  'a BOM on each joined file': (text) => text.replaceAll('-----BEGIN', '\ufeff-----BEGIN'),
  'UTF-16LE': (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
  'UTF-16BE': (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
  'UTF-16 without a mark': (text) => Buffer.from(text, 'utf16le'),
  'direction marks': (text) => text.replaceAll('\n', '\u200e\n\u202a'),
  'blank lines': (text) => text.replaceAll('\n', '\n\n'),
  indented: (text) => text.replace(/^/gm, '\t  '),
  'no final newline': (text) => text.trim(),
  'one line': (text) => text.replaceAll('\n', ' '),
  'escaped newlines': (text) => text.replaceAll('\n', '\\n'),
  'text around': (text) =>
    Buffer.from(
      `0 s:CN = Zoë\n${text.replaceAll('-----BEGIN', 'subject=x\n---\n-----BEGIN')}\nbye\n---`,
      'latin1',
    ),
};

t.test('PEM is read in every encoding and layout that editors produce', async (t) => {
  const publisher = generatePublisherKey();
  for (const [how, save] of Object.entries(SAVE_STYLES)) {
    t.same(ids(readCertificates(write('saved', save(clean)))), ids(chain), how);
    t.ok(readPrivateKey(write('saved', save(chain[0].toPem() + server.key))).equals(server.privateKey));
    t.same(
      Buffer.from(readSigningKey(write('saved', save(publisher.privateKey))).publicKey),
      readPublisherKey(write('saved', save(publisher.publicKey))),
    );
  }
  t.same(ids(readCertificates(write('both', server.key + clean))), ids(chain), 'a key in the same file');
  t.same(
    ids(readCertificates(write('der', Buffer.concat(chain.map((c) => c.der))))),
    ids(chain),
    'DER, joined',
  );
  t.same(ids(readCertificates(write('bare', chain[0].der.toString('base64')))), [chain[0].id], 'bare base64');
  t.same(
    ids(readCertificates(Buffer.from(clean))),
    ids(readCertificates(clean)),
    'content instead of a path',
  );
});

t.test('a file that is only partly readable is an error, wherever it is truncated', async (t) => {
  const firstEnd = chain[0].toPem().length;
  const unnoticed = [];
  for (let length = 0; length < clean.length - 2; length++) {
    const error = thrown(() => readCertificates(write('truncated.pem', clean.slice(0, length))));
    if (!/truncated\.pem: /.test(error?.message)) unnoticed.push(length - firstEnd);
  }
  t.same(
    unnoticed.filter((offset) => offset < -2 || offset > 0),
    [3],
    'only truncation between the blocks, or at a line of three dashes, goes unnoticed',
  );
  const damaged = {
    'a lost line': clean.replace(/\n.{64}\n/, '\n'),
    'a stray character': clean.replace(/\n(.{20})./, '\n$1!'),
    'no first BEGIN': clean.replace(/^.*\n/, ''),
    'no first END': clean.replace(/-----END.*\n/, ''),
    'dashes turned typographic': clean.replace(/-----/, '—–').replace(/-----END CERTIFICATE-----/, ''),
    'an unknown label': clean
      .replace('CERTIFICATE', 'CERTIFICATX')
      .replace('END CERTIFICATE', 'END CERTIFICATX'),
    'truncated DER': chain[0].der.subarray(0, -1),
  };
  for (const [how, content] of Object.entries(damaged))
    t.throws(
      () => readCertificates(write('bad.pem', content)),
      { code: 'bad-input', message: /bad\.pem: / },
      how,
    );
  t.throws(() => readCertificates(write('empty', '\n')), /empty: the file is empty/);
  t.throws(() => readCertificates(write('key', server.key)), /holds a private key, not a certificate/);
  t.throws(() => readCertificates(path.join(folder, 'absent')), /absent: no such file/);
  t.notMatch(
    thrown(() => readCertificates(server.key)).message,
    /BEGIN/,
    'a key given as content is never quoted',
  );
});

t.test('with onUnusable, a malformed certificate is reported and the others are read', async (t) => {
  const junk = '-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n';
  const report = `Name,X.509 Certificate (PEM)\na,"${junk}"\nb,lost\nc,"${clean}"\n`;
  for (const [content, places] of [
    [junk + clean, [/line 1: not a well-formed/]],
    [report, [/row 3/, /row 2/]],
  ]) {
    const problems = [];
    t.same(
      ids(readCertificates(write('mixed', content), { onUnusable: (problem) => problems.push(problem) })),
      ids(chain),
    );
    t.match(problems, places);
    t.throws(() => readCertificates(write('mixed', content)), { code: 'bad-input' });
  }
});

t.test('a folder is read recursively, and files that are not certificates are skipped', async (t) => {
  write('store/a.pem', chain[0].toPem());
  write('store/deeper/b.der', chain[1].der);
  write('store/README', 'These are our roots.');
  write('store/.DS_Store', Buffer.of(0, 1));
  write('store/key.pem', server.key);
  fs.symlinkSync('a.pem', path.join(folder, 'store/1234abcd.0'));
  fs.symlinkSync('..', path.join(folder, 'store/deeper/loop'));
  fs.symlinkSync('removed.pem', path.join(folder, 'store/old.pem'));
  fs.symlinkSync('self.0', path.join(folder, 'store/self.0'));
  const keystore = write('store/java/cacerts', Buffer.from('feedfeed0000000200000001', 'hex'));
  t.throws(
    () => readCertificates(keystore),
    /cacerts: the file is a Java keystore; convert it with "keytool -importkeystore/,
  );
  write('store/with-crl.pem', chain[1].toPem() + toPem('X509 CRL', crl(issuer, [])));
  const skipped = [];
  t.same(
    ids(readCertificates(path.join(folder, 'store'), { onSkip: (message) => skipped.push(message) })),
    ids([...chain, chain[1]]),
  );
  t.match(skipped, [
    /old\.pem: the symbolic link is broken/,
    /self\.0/,
    /README/,
    /Java keystore/,
    /key\.pem/,
    /with-crl\.pem: line \d+: a CRL .* --revoked/,
  ]);
  write('store/c.crt', '<html>404</html>');
  t.throws(() => readCertificates(path.join(folder, 'store')), /c\.crt/);
});

t.test('a PEM report is read in every form that spreadsheets save', async (t) => {
  const report = (separator, head = ['SHA-256 Fingerprint', 'X.509 Certificate (PEM)']) =>
    [head, ...chain.map((c) => [c.fingerprint.toUpperCase(), `"${c.toPem()}"`])]
      .map((row) => `${row.join(separator)}\n`)
      .join('');
  const variants = [
    ...[',', ';', '\t'].map((separator) => report(separator)),
    report(',', ['"sha-256 fingerprint"', ' X.509 CERTIFICATE (PEM) ']),
    `sep=;\nExported today;\n\n${report(';')};\n\n`,
    SAVE_STYLES['UTF-16LE'](SAVE_STYLES.CRLF(report('\t'))),
  ];
  for (const content of variants) t.same(ids(readCertificates(write('report', content))), ids(chain));
  t.throws(() => readCertificates(write('report', report(',').slice(0, -40))), /truncated/);
  t.throws(
    () =>
      readCertificates(
        write('report', report(',').replace(chain[1].fingerprint.toUpperCase(), 'A'.repeat(64))),
      ),
    /row 3: .*fingerprint/,
  );
});

t.test('certificates and keys are read in every format that openssl writes', needs('openssl'), async (t) => {
  write('chain.pem', clean);
  write('ec.key', server.key);
  write('rsa.key', rsa.key);
  const out = (line) => write('out', openssl(folder, line));
  for (const form of ['PEM', 'DER']) {
    t.same(
      ids(readCertificates(out(`crl2pkcs7 -nocrl -certfile chain.pem -outform ${form}`))),
      ids(chain),
      `PKCS#7 in ${form}`,
    );
    t.throws(
      () => readCertificates(out(`req -new -key ec.key -subj /CN=x -outform ${form}`)),
      /signing request \(CSR\), not a certificate/,
    );
    for (const [file, { privateKey }, command] of [
      ['ec.key', server, 'ec'],
      ['rsa.key', rsa, 'rsa -traditional'],
    ]) {
      const plain = [`${command} -in ${file}`, `pkcs8 -topk8 -nocrypt -in ${file}`];
      for (const line of plain)
        t.ok(readPrivateKey(out(`${line} -outform ${form}`)).equals(privateKey), `${line} in ${form}`);
    }
  }
  const asRoots = (settings) =>
    readCertificates(
      write('roots', openssl(folder, `x509 -in chain.pem -trustout${settings}`) + chain[1].toPem()),
      { asRoots: true },
    );
  for (const settings of ['', ' -setalias mine', ' -addtrust serverAuth -addreject clientAuth'])
    t.same(ids(asRoots(settings)), ids(chain));
  for (const settings of [' -addreject serverAuth', ' -addtrust emailProtection'])
    t.same(ids(asRoots(settings)), [chain[1].id], settings);
  t.ok(readPrivateKey(out('ecparam -name prime256v1 -genkey')), 'EC parameters before the key');
  t.throws(() => readPrivateKey(out('pkey -in ec.key -pubout')), /a public key, not a private key/);

  const passphrase = 'pässwörd';
  const p12 = 'pkcs12 -export -in chain.pem -inkey ec.key';
  const encrypted = [
    ...['', ' -outform DER', ' -v2 des3 -v2prf hmacWithSHA1', ' -scrypt', ' -v1 PBE-SHA1-3DES'].map(
      (more) => `pkcs8 -topk8 -in ec.key${more}`,
    ),
    'ec -in ec.key -aes128',
    ...['', ' -legacy', ' -macalg sha512 -certpbe NONE', ' -nomac'].map((more) => p12 + more),
  ];
  for (const line of encrypted) {
    const file = out(`${line} -passout pass:${passphrase}`);
    t.ok(readPrivateKey(file, { passphrase }).equals(server.privateKey), line);
    t.throws(() => readPrivateKey(file), /out: .*encrypted; give its passphrase/);
    t.throws(() => readPrivateKey(file, { passphrase: 'wrong' }), /passphrase is wrong/);
    if (line.startsWith('pkcs12')) t.same(ids(readCertificates(file, { passphrase })), ids(chain));
  }
  t.ok(readPrivateKey(out(`${p12} -passout pass:`)).equals(server.privateKey), 'PKCS#12 with no passphrase');
  t.equal(readPassphrase(write('secret', `\ufeff${passphrase} \r\nnote`)), `${passphrase} `);
});

t.test('PKCS#12 is read with a null password, and with PBMAC1', async (t) => {
  const salt = Buffer.from('saltsalt');
  const typed = (id, value) => seq(oid(`1.2.840.113549.1.${id}`), der(0xa0, value));
  const bags = seq(chain.map((each) => typed('12.10.1.3', typed('9.22.1', der(4, each.der)))));
  const pfx = (safe, algorithm, digest, key) => {
    const mac = createHmac(digest, key).update(seq(safe)).digest();
    return seq(
      int(3),
      typed('7.1', der(4, seq(safe))),
      seq(seq(algorithm, der(4, mac)), der(4, salt), int(1)),
    );
  };

  // The key derivation of RFC 7292, B.2, with one round and no password. For the second block of the key, the
  // first block plus one is added to the input.
  const block = (purpose, input) =>
    createHash('sha1').update(Buffer.alloc(64, purpose)).update(input).digest();
  const input = Buffer.alloc(64, salt);
  const number = (bytes) => BigInt(`0x${bytes.toString('hex')}`);
  const advanced = BigInt.asUintN(512, number(input) + number(Buffer.alloc(64, block(1, input))) + 1n);
  const key = Buffer.concat(
    [block(1, input), block(1, Buffer.from(advanced.toString(16).padStart(128, '0'), 'hex'))],
    24,
  );
  const cipher = createCipheriv('des-ede3-cbc', key, block(2, input).subarray(0, 8));
  const scheme = seq(oid('1.2.840.113549.1.12.1.3'), seq(der(4, salt), int(1)));
  const encrypted = seq(
    int(0),
    seq(oid('1.2.840.113549.1.7.1'), scheme, der(0x80, cipher.update(bags), cipher.final())),
  );
  const bare = pfx(typed('7.6', encrypted), seq(oid('1.3.14.3.2.26'), der(5)), 'sha1', block(3, input));
  for (const passphrase of [undefined, '', 'for another file'])
    t.same(ids(readCertificates(bare, { passphrase })), ids(chain));
  t.same(
    ids(
      readCertificates(
        seq(
          Element.parse(bare)
            .children()
            .slice(0, 2)
            .map(({ bytes }) => bytes),
        ),
      ),
    ),
    ids(chain),
    'with no MAC',
  );
  if (!needs('openssl').skip) {
    write('null.p12', bare);
    t.same(
      ids(readCertificates(openssl(folder, 'pkcs12 -in null.p12 -nokeys -passin pass:'))),
      ids(chain),
      'as OpenSSL reads it',
    );
  }

  const hmac = (n) => seq(oid(`1.2.840.113549.2.${n}`), der(5));
  const derivation = seq(oid('1.2.840.113549.1.5.12'), seq(der(4, salt), int(9), int(48), hmac(11)));
  const modern = pfx(
    typed('7.1', der(4, bags)),
    seq(oid('1.2.840.113549.1.5.14'), seq(derivation, hmac(9))),
    'sha256',
    pbkdf2Sync('pässwörd', salt, 9, 48, 'sha512'),
  );
  t.same(ids(readCertificates(modern, { passphrase: 'pässwörd' })), ids(chain));
  t.throws(() => readCertificates(modern, { passphrase: 'wrong' }), /passphrase is wrong/);
  t.throws(() => readCertificates(modern), /give its passphrase/);
});

t.test("a publisher's key is read in each form of RFC 9881", async (t) => {
  const { privateKey, publicKey } = generatePublisherKey();
  const key = readSigningKey(privateKey);
  const seed = Buffer.from(privateKey.split('-----')[2], 'base64').subarray(-32);
  const pkcs8 = (choice) => seq(int(0), seq(oid('2.16.840.1.101.3.4.3.17')), der(4, choice));
  t.same(
    readSigningKey(pkcs8(seq(der(4, seed), der(4, key.secretKey)))).publicKey,
    key.publicKey,
    'seed and expanded key',
  );
  t.same(readSigningKey(pkcs8(der(4, key.secretKey))).publicKey, key.publicKey, 'expanded key alone');
  t.throws(() => readSigningKey(pkcs8(seq(der(4, seed), der(4, Buffer.alloc(2560))))), /damaged/);
  t.throws(() => readSigningKey(server.key), /not an ML-DSA-44 key/);
  t.throws(() => readPublisherKey(privateKey), /a private key, not a public key/);
  if (Number.parseInt(process.versions.node) < 24) return;
  const encrypted = createPrivateKey(privateKey).export({
    type: 'pkcs8',
    format: 'pem',
    cipher: 'aes-256-cbc',
    passphrase: 'x',
  });
  t.same(
    Buffer.from(readSigningKey(encrypted, { passphrase: 'x' }).publicKey),
    readPublisherKey(publicKey),
    "OpenSSL's own encoding",
  );
});

t.test("Chrome's roots are the same in PKCS#7 and in PEM", needsData(), async (t) => {
  const [bundle, text] = ['chrome.p7b', 'chrome.pem'].map((file) =>
    ids(readCertificates(path.join(DATA, 'roots', file))),
  );
  t.same([bundle.length, bundle], [104, text]);
});
