import { createHash } from 'node:crypto';
import http from 'node:http';
import { buffer } from 'node:stream/consumers';
import { der, extension, int, name, NOW, oid, seq, signed, time } from './x509.js';
import { Element } from '#certs/der.js';

const sha1 = (bytes) => createHash('sha1').update(bytes).digest();
export const octal = (bytes) =>
  `MULTILINE_OCTAL\n${[...Buffer.from(bytes)]
    .map((byte) => `\\${byte.toString(8).padStart(3, '0')}`)
    .join('')
    .replace(/.{64}/g, '$&\n')
    .trim()}\nEND`;

export function certdata(...entries) {
  const objects = entries.map(
    ([certificate, trust, after]) => `# ${certificate.name}
CKA_CLASS CK_OBJECT_CLASS CKO_CERTIFICATE
CKA_VALUE ${octal(certificate.der)}
CKA_NSS_SERVER_DISTRUST_AFTER ${after ? octal(time(after).subarray(2)) : 'CK_BBOOL CK_FALSE'}

CKA_CLASS CK_OBJECT_CLASS CKO_NSS_TRUST
CKA_CERT_SHA1_HASH ${octal(sha1(certificate.der))}
CKA_TRUST_SERVER_AUTH CK_TRUST CKT_NSS_${trust}
`,
  );
  return `BEGINDATA\n${objects.join('\n')}`;
}

/** Encodes the signed part of an OCSP response (ResponseData, RFC 6960). */
export function ocspData({ certificate, issuer, nonce }, { status = der(0x80), thisUpdate = NOW } = {}) {
  const hashes = [certificate.issuer.der, issuer.publicKey.raw].map((bytes) => der(4, sha1(bytes)));
  const when = der(0x18, `20${time(thisUpdate).subarray(2).toString()}`);
  const single = seq(seq(seq(oid('1.3.14.3.2.26')), hashes, der(2, certificate.serial)), status, when);
  return seq(
    der(0xa1, issuer.subject.der),
    when,
    seq(single),
    nonce && der(0xa1, seq(extension('1.3.6.1.5.5.7.48.1.2', false, nonce))),
  );
}

export function ocspResponse(data, signer, certificates = []) {
  const basic = seq(
    Element.parse(signed(data, signer)).content,
    certificates.length > 0 && der(0xa0, seq(certificates.map((each) => each.der))),
  );
  return seq(int(0, 0x0a), der(0xa0, seq(oid('1.3.6.1.5.5.7.48.1.1'), der(4, basic))));
}

const base64 = (bytes) => Buffer.from(bytes).toString('base64');

/** Makes a OneCRL entry that revokes a certificate by issuer and serial number. */
export const bySerial = ({ issuer, serial }, more) => ({
  issuerName: base64(issuer.der),
  serialNumber: base64(serial),
  ...more,
});

/** Makes a OneCRL entry that revokes by subject and public key. */
export const byKey = ({ subject, publicKey }) => ({
  subject: base64(subject.der),
  pubKeyHash: base64(Buffer.from(publicKey.fingerprint, 'hex')),
});

/** Makes placeholders for certificates that are in no test PKI, to pad a revocation list. */
export const unknownCertificates = (count) =>
  Array.from({ length: count }, (_, i) => ({
    issuer: { der: name('Stranger') },
    serial: Buffer.of(1, i),
    fingerprint: String(i).padStart(64, 'f'),
  }));

/** Encodes OneCRL in the form that Mozilla's Remote Settings serves. */
export const changeset = (entries, timestamp) =>
  JSON.stringify({ metadata: {}, changes: entries, timestamp });

/** Encodes a CCADB records report. Each row is `[certificate, status, parent]`. */
export function recordsReport(rows) {
  const line = ([{ fingerprint }, status = 'Not Revoked', parent]) =>
    `${fingerprint},${status},${parent?.fingerprint ?? ''}\n`;
  return `SHA-256 Fingerprint,Revocation Status,Parent SHA-256 Fingerprint\n${rows.map(line).join('')}`;
}

export function pemReport(certificates) {
  const line = (certificate) => `${certificate.fingerprint},"${certificate.toPem()}"\n`;
  return `SHA-256 Fingerprint,X.509 Certificate (PEM)\n${certificates.map(line).join('')}`;
}

export const ocspRevoked = (at) => der(0xa1, der(0x18, `20${time(at).subarray(2).toString()}`));

/** Makes an OCSP responder for one CA. `reply()` returns `{ revoked, nonce, thisUpdate }`, or nothing for HTTP 404. */
export function ocspResponder(certificate, issuer, signer, reply) {
  return http.createServer(async (request, response) => {
    const asked = await buffer(request);
    const answer = reply();
    if (!answer) return response.writeHead(404).end();
    const { revoked = false, nonce = true, thisUpdate = NOW } = answer;
    const question = { certificate, issuer, nonce: nonce && asked.subarray(-34) };
    const data = ocspData(question, { thisUpdate, ...(revoked && { status: ocspRevoked(thisUpdate) }) });
    return response.end(ocspResponse(data, signer));
  });
}
