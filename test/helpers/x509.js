import { constants, createHash, generateKeyPairSync, sign } from 'node:crypto';
import { p256, p384, p521 } from '@noble/curves/nist.js';
import { ml_dsa44 } from '@noble/post-quantum/ml-dsa.js';
import { Certificate } from '#certs/certificate.js';
import { Element } from '#certs/der.js';

// A certificate and CRL encoder that is independent of the product's, and can write the invalid ones that tests need.

export const DAY = 86_400_000;
export const NOW = Math.floor(Date.now() / 1000) * 1000;

export function der(tag, ...parts) {
  const body = Buffer.concat(
    parts
      .flat()
      .filter(Boolean)
      .map((part) => Buffer.from(part)),
  );
  const digits = [];
  for (let rest = body.length; rest > 0; rest >>= 8) digits.unshift(rest & 0xff);
  return Buffer.concat([
    Buffer.of(tag, ...(body.length < 128 ? [body.length] : [0x80 + digits.length, ...digits])),
    body,
  ]);
}

export const seq = (...parts) => der(0x30, ...parts);
export const int = (n, tag = 2) => der(tag, n < 128 ? Buffer.of(n) : Buffer.of(n >> 8, n & 0xff));
export const TRUE = der(1, Buffer.of(0xff));
export const bits = (bytes, unused = 0) => der(3, Buffer.of(unused), bytes);

export function oid(text) {
  const [first, second, ...rest] = text.split('.').map(BigInt);
  const arcs = [first * 40n + second, ...rest].flatMap((arc) => {
    const bytes = [Number(arc & 127n)];
    for (let high = arc >> 7n; high > 0n; high >>= 7n) bytes.unshift(128 + Number(high & 127n));
    return bytes;
  });
  return der(6, Buffer.from(arcs));
}

export function time(at) {
  const text = new Date(at).toISOString().replace(/[-:T]|\.\d+/g, '');
  return text < '2050' ? der(0x17, text.slice(2)) : der(0x18, text);
}

const ATTRIBUTES = { CN: '2.5.4.3', O: '2.5.4.10', E: '1.2.840.113549.1.9.1' };

/** Encodes a distinguished name from text such as `O=Acme/CN=Root`, or from a bare common name. DER is returned as is. */
export function name(text, stringTag = 0x0c) {
  if (Buffer.isBuffer(text)) return text;
  const parts =
    text === ''
      ? []
      : /^(CN|O|E)=/.test(text)
        ? text.split('/').map((part) => part.split('='))
        : [['CN', text]];
  return seq(parts.map(([type, value]) => der(0x31, seq(oid(ATTRIBUTES[type]), der(stringTag, value)))));
}

export const dns = (text) => der(0x82, text);
export const email = (text) => der(0x81, text);
export const uri = (text) => der(0x86, text);
export const ip = (...bytes) => der(0x87, Buffer.of(...bytes));
export const directory = (text) => der(0xa4, name(text));
export const otherName = () => der(0xa0, oid('1.2.3.4'), der(0xa0, der(5)));

export const extension = (id, critical, value) => seq(oid(id), critical && TRUE, der(4, value));
const subtrees = (tag, bases) =>
  bases &&
  der(
    tag,
    bases.map((base) => seq(base)),
  );

export const ext = {
  ca: (pathLength) => extension('2.5.29.19', true, seq(TRUE, pathLength !== undefined && int(pathLength))),
  usage: (flags) => extension('2.5.29.15', true, bits(Buffer.of(flags))),
  purposes: (...ids) => extension('2.5.29.37', false, seq(ids.map(oid))),
  names: (names, critical = false) => extension('2.5.29.17', critical, seq(names)),
  constraints: (permitted, excluded) =>
    extension('2.5.29.30', true, seq(subtrees(0xa0, permitted), subtrees(0xa1, excluded))),
  policies: (...ids) => extension('2.5.29.32', false, seq(ids.map((id) => seq(oid(id))))),
  mappings: (...pairs) => extension('2.5.29.33', true, seq(pairs.map((pair) => seq(pair.map(oid))))),
  policyConstraints: ({ explicit, mapping, critical = true }) =>
    extension(
      '2.5.29.36',
      critical,
      seq(explicit !== undefined && int(explicit, 0x80), mapping !== undefined && int(mapping, 0x81)),
    ),
  inhibitAny: (skip) => extension('2.5.29.54', true, int(skip)),
};

export const SERVER_AUTH = '1.3.6.1.5.5.7.3.1';
export const CLIENT_AUTH = '1.3.6.1.5.5.7.3.2';

const sha256 = seq(oid('2.16.840.1.101.3.4.2.1'));
const SCHEMES = {
  ec: { id: seq(oid('1.2.840.10045.4.3.2')), hash: 'sha256' },
  'ec-sha1': { id: seq(oid('1.2.840.10045.4.1')), hash: 'sha1' },
  'ec-sha224': { id: seq(oid('1.2.840.10045.4.3.1')), hash: 'sha224' },
  'ec-sha384': { id: seq(oid('1.2.840.10045.4.3.3')), hash: 'sha384' },
  'ec-sha512': { id: seq(oid('1.2.840.10045.4.3.4')), hash: 'sha512' },
  rsa: { id: seq(oid('1.2.840.113549.1.1.11'), der(5)), hash: 'sha256' },
  pss: {
    id: seq(
      oid('1.2.840.113549.1.1.10'),
      seq(der(0xa0, sha256), der(0xa1, seq(oid('1.2.840.113549.1.1.8'), sha256)), der(0xa2, int(32))),
    ),
    hash: 'sha256',
    options: { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: 32 },
  },
  ed25519: { id: seq(oid('1.3.101.112')), hash: null },
  'ml-dsa': { id: seq(oid('2.16.840.1.101.3.4.3.17')) },
};

export const schemeId = (scheme) => SCHEMES[scheme].id;

/** Makes a subject name with a new key pair, to use as the subject or the issuer of certificates. */
export function party(
  subject,
  type = 'ec',
  options = type === 'ec' ? { namedCurve: 'P-256' } : { modulusLength: 2048 },
) {
  if (type === 'ml-dsa') {
    const { publicKey, secretKey } = ml_dsa44.keygen();
    return { subject, scheme: type, secretKey, spki: seq(SCHEMES[type].id, bits(publicKey)) };
  }
  const { publicKey, privateKey } = generateKeyPairSync(type, options);
  const spki = publicKey.export({ type: 'spki', format: 'der' });
  const key = privateKey.export({ type: 'pkcs8', format: 'pem' });
  return { subject, scheme: type, privateKey, spki, key };
}

export function signed(tbs, signer, scheme = signer.scheme) {
  const { id, hash, options } = SCHEMES[scheme];
  return seq(
    tbs,
    id,
    bits(
      signer.secretKey
        ? ml_dsa44.sign(tbs, signer.secretKey)
        : sign(hash, tbs, { key: signer.privateKey, ...options }),
    ),
  );
}

const keyId = ({ spki }) => createHash('sha1').update(spki).digest();
let serials = 0;

export function issueDer(subject, issuer, extensions, options = {}) {
  const {
    notBefore = NOW - DAY,
    notAfter = NOW + 60 * DAY,
    scheme = issuer.scheme,
    version = 3,
    keyIds = true,
  } = options;
  const ids = keyIds
    ? [
        extension('2.5.29.14', false, der(4, keyId(subject))),
        extension('2.5.29.35', false, seq(der(0x80, keyId(issuer)))),
      ]
    : [];
  const tbs = seq(
    version > 1 && der(0xa0, int(version - 1)),
    options.serial ? der(2, options.serial) : int(++serials % 32_768),
    SCHEMES[options.innerScheme ?? scheme].id,
    name(issuer.subject),
    seq(time(notBefore), time(notAfter)),
    name(subject.subject),
    subject.spki,
    version > 1 && der(0xa3, seq(extensions, ids)),
  );
  return signed(tbs, issuer, scheme);
}

export const issue = (...args) => Certificate.parse(issueDer(...args));

export function ca(subject, issuer = subject, { extensions = [], pathLength, ...options } = {}) {
  return issue(subject, issuer, [ext.ca(pathLength), ext.usage(0x06), ...extensions], options);
}

export function leaf(subject, issuer, { names = [dns('localhost')], extensions = [], ...options } = {}) {
  return issue(subject, issuer, [names && ext.names(names), ...extensions], options);
}

const CURVES = { 'P-256': p256, 'P-384': p384, 'P-521': p521 };

/** Returns the same certificate with the ECDSA signature (r, n − s), which is also valid and needs no private key. */
export function twinOf({ signed: { tbs, algorithm, signature } }, curve = 'P-256') {
  const order = CURVES[curve].Point.Fn.ORDER;
  const [r, s] = Element.parse(signature.bitBytes()).children();
  const digits = (order - BigInt(`0x${s.content.toString('hex')}`)).toString(16).padStart(136, '0');
  const other = Buffer.from(digits.replace(/^(00)+(?=[0-7])/, ''), 'hex');
  return Certificate.parse(seq(tbs.bytes, algorithm.bytes, bits(seq(r.bytes, der(2, other)))));
}

export const pem = (...certificates) =>
  certificates
    .flat()
    .map((certificate) => certificate.toPem())
    .join('');

export function crl(
  issuer,
  revoked,
  {
    thisUpdate = NOW - 1000,
    nextUpdate = NOW + 30 * DAY,
    extensions = [],
    reason,
    scheme = issuer.scheme,
  } = {},
) {
  const why = reason !== undefined && seq(extension('2.5.29.21', false, int(reason, 0x0a)));
  const entries = revoked.map(({ serial }) => seq(der(2, serial), time(NOW - DAY), why));
  const dates = [time(thisUpdate), nextUpdate && time(nextUpdate)];
  const tbs = seq(
    int(1),
    SCHEMES[scheme].id,
    name(issuer.subject),
    dates,
    entries.length > 0 && seq(entries),
    extensions.length > 0 && der(0xa0, seq(extensions)),
  );
  return signed(tbs, issuer, scheme);
}
