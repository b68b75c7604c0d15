import { createHash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { toPem } from '#certs/certificate.js';
import { readConfig } from '#publisher/config.js';
import { readOneCrl } from '#publisher/sources/onecrl.js';
import { parsePolicy } from '#publisher/sources/policy.js';
import { readFingerprints } from '#publisher/sources/status-files.js';
import { needs, openssl, tempFolder } from '../../helpers/run.js';
import { byKey, bySerial, pemReport, recordsReport } from '../../helpers/sources.js';
import { ca, party } from '../../helpers/x509.js';

const folder = tempFolder(t);
const [R, A, B] = ['Root', 'CA A', 'CA B'].map((subject, i) => party(subject, i === 0 ? 'rsa' : 'ec'));
const a = ca(A, R);
const b = ca(B, R);
const hex = a.fingerprint;
const other = b.fingerprint;
const apart = (separator, text = hex) => text.match(/../g).join(separator);
const sha1 = ({ der }) => createHash('sha1').update(der).digest('hex');

function write(content, name = 'list') {
  fs.writeFileSync(path.join(folder, name), content);
  return path.join(folder, name);
}

const named = (content) =>
  [...new Set(readFingerprints(write(content), {}).map(({ fingerprint }) => fingerprint))].sort();

t.test('a fingerprint counts on any line, however it is labelled', async (t) => {
  for (const line of [
    `Fingerprint (SHA-256): ${apart(' ')}`,
    `\u200e${apart(' ')}`,
    `?${apart(' ')}\u202c`,
    `${apart(' ')} CA A`,
    `Issuing CA ${apart(' ')}, since 2026-01-05 12:00`,
    `[2026-01-05] ${apart(':').toUpperCase()}`,
    `CA #2: ${hex}`,
    `sha256:${hex} # was ${'0'.repeat(40)}`,
    `0x${hex};`,
    `${hex.match(/.{8}/g).join('-')} in groups`,
    `${apart(':').slice(0, 48)}${apart(':').slice(48).toUpperCase()} in both cases`,
    `- "${apart('-').toUpperCase()}",`,
    hex.match(/.{8}/g).join(' '),
    `Revoked CAs, 2026-01-05\n${hex}`,
    a.toPem(),
    `${A.key}${a.toPem()}`,
  ]) {
    for (const rest of [other, b.toPem(), `Name,SHA-256 Fingerprint\nB,${other}`].slice(
      0,
      line.includes('BEGIN') ? 2 : 3,
    ))
      t.same(named(`${line}\n${rest}\n`), [hex, other].sort(), JSON.stringify(line.slice(0, 40)));
  }
  t.same(named(`${b.toPem().trim()} ${apart(':')}`), [hex, other].sort());
  t.same(named(`${a.toPem()}${pemReport([b])}`), [hex, other].sort());
  t.same(named(`# ${hex}\n${b.toPem()}# ${hex}\n`), [other], 'a fingerprint in a comment is ignored');
});

t.test('a line that may be a damaged revocation stops the run, and the error names the line', async (t) => {
  for (const [content, cause] of [
    [`SHA-256 ${apart(' ').slice(3)}\n${other}`, /line 1: .* not a SHA-256/],
    [`${apart(' ').toUpperCase()} CA A\n${other}`, /line 1: .* put "#" before a note/],
    [`Thumbprint ${apart(' ', sha1(a))}\n${other}`, /line 1/],
    [`Serial 1A2B3C\n${other}`, /line 1/],
    [`serial number 01:02:03:04:05\n${other}`, /line 1/],
    [`pin ${Buffer.from(hex, 'hex').toString('base64')}\n${other}`, /line 1/],
    [`${hex}O\n${other}`, /line 1/],
    [`${b.toPem()}${hex.slice(1)}`, /line \d\d: /],
    [`${sha1(a)}\n${b.toPem()}`, /line 1/],
    [`${b.toPem()}${JSON.stringify([bySerial(a)])}`, /line \d\d: a list in a different format/],
    [`${b.toPem()}${'\n'.repeat(20)}${recordsReport([[a]])}`, /line \d\d: a list in a different format/],
    [`${b.toPem()}${toPem('PUBLIC KEY', a.publicKey.spki)}`, /line \d\d: it holds a public key/],
    [A.key, /line 1: it holds a private key/],
    [`${hex.slice(9)}\nName,SHA-256 Fingerprint\nB,${other}`, /line 1/],
    [`SHA-256 Fingerprint\t${hex}\n${other}\tB`, /row 1: the header row has a fingerprint/],
    [`SHA-256 Fingerprint,sha256 fingerprint\n${hex},${other}`, /row 1: two columns/],
  ]) {
    t.throws(() => named(content), { code: 'bad-input', message: new RegExp(`list: ${cause.source}`) });
  }
  fs.mkdirSync(path.join(folder, 'revoked'));
  write(hex, 'revoked/a');
  fs.symlinkSync('nowhere', path.join(folder, 'revoked/b'));
  t.throws(() => readFingerprints(path.join(folder, 'revoked'), {}), /revoked.b: no such file/);
});

t.test("OpenSSL's text dump around a certificate adds no fingerprint", needs('openssl'), async (t) => {
  for (const certificate of [a, ca(R), ca(party('Edwards', 'ed25519', {}), R)]) {
    write(certificate.toPem(), 'ca.pem');
    for (const digest of ['sha1', 'sha256', 'md5'])
      t.same(named(openssl(folder, `x509 -in ca.pem -text -serial -fingerprint -${digest}`)), [
        certificate.fingerprint,
      ]);
  }
});

t.test('no part of a JSON file is dropped', async (t) => {
  const rule = JSON.stringify({ root: hex, note: '"root": {\\' });
  t.equal(parsePolicy(`{"distrust":[${rule},${rule}]}`).distrust.length, 2);
  t.throws(
    () => parsePolicy(`{"distrust":[${rule}],\n"\\u0064istrust" :[]}`),
    /line 2: the key "distrust" appears twice/,
  );
  t.throws(() => parsePolicy(`{"distrust":[{"root":"${hex}","root":"${other}"}]}`), /"root" appears twice/);
  t.throws(
    () => readConfig(write('{"revoked":"a","views":{"revoked":"b"},"revoked":"c"}')),
    /"revoked" appears twice/,
  );
  t.same(Object.keys(readConfig(write('{"views":{"prototype":"a","constructor":"b"}}')).views), [
    'prototype',
    'constructor',
  ]);
  t.throws(() => readOneCrl('{"data":[],"data":[]}'), /appears twice/);
  t.equal(
    readOneCrl(JSON.stringify({ data: [bySerial(a)], changes: [{ ...bySerial(b), ...byKey(a) }] })).revoked
      .size,
    3,
  );
});
