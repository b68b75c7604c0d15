import { createHash } from 'node:crypto';
import { crc32, deflateRawSync } from 'node:zlib';
import { encodeScts, LAB_LOG } from '#scripts/lab/filters.js';
import { der, extension, int, NOW, oid, seq, time } from './x509.js';

// Encoders for the file formats of Chrome's and Microsoft's root programs.

const digest = (algorithm, bytes) => createHash(algorithm).update(bytes).digest();
const keyHash = ({ publicKey }) => digest('sha256', publicKey.spki);

/** Encodes little-endian numbers. Each field is `[width in bytes, value]`. */
const little = (...fields) =>
  Buffer.concat(
    fields.map(([width, value]) => Buffer.from(new BigUint64Array([BigInt(value)]).buffer, 0, width)),
  );

/** Encodes a certificate extension with one SCT of the lab's made-up log for each of `times`. */
export const logged = (...times) =>
  extension(
    '1.3.6.1.4.1.11129.2.4.2',
    false,
    der(4, encodeScts(times.map((at) => ({ log: LAB_LOG, time: at })))),
  );

export const trustAnchor = ({ fingerprint }, more = '') =>
  `trust_anchors {\n  sha256_hex: "${fingerprint}"\n  ${more}\n}\n`;

export const filetime = (at) => little([8, (BigInt(at) + 11_644_473_600_000n) * 10_000n]);

/** Encodes Microsoft's authroot.stl. Each entry is `[certificate, { property number: value }]`. */
export function trustList(entries, usage = '1.3.6.1.4.1.311.10.3.9') {
  const subjects = entries.map(([certificate, properties = {}]) => {
    const all = Object.entries({ 98: digest('sha256', certificate.der), ...properties }).filter(
      ([, value]) => value,
    );
    const attributes = all.map(([id, value]) =>
      seq(oid(`1.3.6.1.4.1.311.10.11.${id}`), der(0x31, der(4, value))),
    );
    return seq(der(4, digest('sha1', certificate.der)), der(0x31, attributes));
  });
  const list = seq(seq(oid(usage)), int(1), time(NOW), seq(oid('1.3.14.3.2.26')), seq(subjects));
  const content = seq(oid('1.3.6.1.4.1.311.10.1'), der(0xa0, list));
  return seq(oid('1.2.840.113549.1.7.2'), der(0xa0, seq(int(1), der(0x31), content, der(0x31))));
}

/** Encodes a CRLSet. Each of `serials` is `[issuer, ...revoked]`, and each of `limited` is `[subject, ...allowed]`. */
export function crlSet({ serials = [], blocked = [], limited = [], ...header } = {}) {
  const base64 = (certificates) => certificates.map((each) => keyHash(each).toString('base64'));
  const json = JSON.stringify({
    Version: 0,
    ContentType: 'CRLSet',
    Sequence: 1,
    DeltaFrom: 0,
    NumParents: serials.length,
    BlockedSPKIs: base64(blocked),
    LimitedSubjects: Object.fromEntries(
      limited.map(([{ subject }, ...allowed]) => [
        digest('sha256', subject.der).toString('base64'),
        base64(allowed),
      ]),
    ),
    ...header,
  });
  const lists = serials.flatMap(([issuer, ...revoked]) => [
    keyHash(issuer),
    little([4, revoked.length]),
    ...revoked.flatMap(({ serial }) => [Buffer.of(serial.length), serial]),
  ]);
  return Buffer.concat([little([2, json.length]), Buffer.from(json), ...lists]);
}

/** Packs one file as a CRX, the ZIP-based format in which Chrome downloads a CRLSet. */
export function crx(content, name = 'crl-set') {
  const packed = deflateRawSync(content);
  const about = little(
    [2, 20],
    [2, 0],
    [2, 8],
    [4, 0],
    [4, crc32(content)],
    [4, packed.length],
    [4, content.length],
    [2, name.length],
    [2, 0],
  );
  const local = Buffer.concat([Buffer.from('PK\x03\x04'), about, Buffer.from(name), packed]);
  const entry = Buffer.concat([Buffer.from('PK\x01\x02\0\0'), about, Buffer.alloc(14), Buffer.from(name)]);
  const end = little([4, 0], [2, 1], [2, 1], [4, entry.length], [4, local.length], [2, 0]);
  return Buffer.concat([
    Buffer.from('Cr24'),
    little([4, 3], [4, 2], [2, 0]),
    local,
    entry,
    Buffer.from('PK\x05\x06'),
    end,
  ]);
}
