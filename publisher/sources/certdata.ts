import { hash } from 'node:crypto';
import { Certificate } from '../../certs/certificate.js';
import { Element, TAG } from '../../certs/der.js';
import { Name } from '../../certs/name.js';
import { InputError, within } from '../../shared/base/errors.js';
import { identify, key } from './keys.js';
import type { TrustAnchor } from './programs/entry.js';

// Reads certdata.txt, the root store of NSS and Firefox.

const DAMAGED = 'the file is damaged or truncated';

/** An entry that distrusts one certificate. */
export interface Distrust {
  readonly place: string;
  /** Whether the entry is about this certificate. */
  readonly names: (certificate: Certificate) => boolean;
}

interface NssObject {
  readonly line: number;
  readonly attributes: Map<string, string | Buffer>;
}

export function isCertdata(text: string): boolean {
  return /^[ \t]*(BEGINDATA|CKA_CLASS\s.*)[ \t]*$/m.test(text);
}

function readOctal(lines: Iterator<[number, string]>, start: number): Buffer {
  const bytes: number[] = [];
  for (let next = lines.next(); !next.done; next = lines.next()) {
    const [index, line] = next.value;
    if (line === 'END') return Buffer.from(bytes);
    if (!/^(\\[0-3][0-7]{2})*$/.test(line))
      throw new InputError(`line ${index + 1}: the octal data is damaged or truncated`);
    for (const octal of line.split('\\').slice(1)) bytes.push(parseInt(octal, 8));
  }
  throw new InputError(`line ${start}: the file is truncated inside this value`);
}

function readObjects(text: string): NssObject[] {
  const objects: NssObject[] = [];
  const lines = text
    .split('\n')
    .map((line) => line.trim())
    .entries();
  for (const [index, line] of lines) {
    if (/^(#|$|BEGINDATA$|CVS_ID\s)/.test(line)) continue;
    const [, name, type, value] = /^(CKA_\w+)\s+(\w+)\s*(.*)$/.exec(line) ?? [];
    if (name === 'CKA_CLASS') objects.push({ line: index + 1, attributes: new Map() });
    const object = objects.at(-1);
    if (!name || !object || (!value && type !== 'MULTILINE_OCTAL'))
      throw new InputError(`line ${index + 1}: this is not an attribute of certdata.txt; ${DAMAGED}`);
    object.attributes.set(name, value || readOctal(lines, index + 1));
  }
  return objects;
}

function bytesOf({ attributes }: NssObject, name: string): Buffer {
  const value = attributes.get(name);
  if (!Buffer.isBuffer(value)) throw new InputError(`the object has no ${name}; ${DAMAGED}`);
  return value;
}

function readDistrustAfter(object: NssObject): number {
  const name = 'CKA_NSS_SERVER_DISTRUST_AFTER';
  if ((object.attributes.get(name) ?? 'CK_FALSE') === 'CK_FALSE') return Infinity;
  const text = bytesOf(object, name);
  const tag = text.length === 13 ? TAG.utcTime : TAG.generalizedTime;
  return Math.max(0, Element.parse(Buffer.concat([Buffer.of(tag, text.length), text])).time());
}

function isServerAnchor(trust: NssObject | undefined): boolean {
  const level = trust?.attributes.get('CKA_TRUST_SERVER_AUTH');
  if (level === 'CKT_NSS_TRUSTED_DELEGATOR') return true;
  const otherLevels = /^CKT_NSS_(MUST_VERIFY_TRUST|NOT_TRUSTED|TRUST_UNKNOWN|TRUSTED|VALID_DELEGATOR)$/;
  if (typeof level === 'string' && otherLevels.test(level)) return false;
  throw new InputError(`the certificate has no readable trust object; ${DAMAGED}`);
}

/** NSS identifies a distrusted certificate by issuer and serial number or by SHA-1, and may not include it. */
function distrustOf(trust: NssObject): Distrust {
  const digest = trust.attributes.get('CKA_CERT_SHA1_HASH');
  const issuer = trust.attributes.get('CKA_ISSUER');
  const serial = trust.attributes.get('CKA_SERIAL_NUMBER');
  const place = `line ${trust.line}`;
  if (Buffer.isBuffer(issuer) && Buffer.isBuffer(serial)) {
    const named = within(place, () =>
      key.serial(new Name(Element.parse(issuer)), Element.parse(serial).content),
    );
    return { place, names: (certificate) => identify(certificate).keys.includes(named) };
  }
  if (Buffer.isBuffer(digest))
    return { place, names: ({ der }) => hash('sha1', der, 'buffer').equals(digest) };
  throw new InputError(`${place}: the distrust entry identifies no certificate; ${DAMAGED}`);
}

/** Returns the roots for TLS servers, and the certificates that NSS distrusts anywhere in a TLS path. */
export function readCertdata(text: string): { anchors: TrustAnchor[]; distrusts: Distrust[] } {
  const objects = readObjects(text);
  const ofClass = (name: string): NssObject[] =>
    objects.filter((object) => object.attributes.get('CKA_CLASS') === name);
  const known = ['CKO_CERTIFICATE', 'CKO_NSS_TRUST', 'CKO_NSS_BUILTIN_ROOT_LIST'].flatMap(ofClass);
  const unknown = objects.find((object) => !known.includes(object));
  if (unknown)
    throw new InputError(`line ${unknown.line}: the object's class is unknown, or the file is truncated`);

  const trusts = new Map<string, NssObject>();
  for (const trust of ofClass('CKO_NSS_TRUST')) {
    const digest = trust.attributes.get('CKA_CERT_SHA1_HASH');
    if (Buffer.isBuffer(digest)) trusts.set(digest.toString('hex'), trust);
  }
  const anchors = ofClass('CKO_CERTIFICATE').flatMap((object) =>
    within(`line ${object.line}`, () => {
      const der = bytesOf(object, 'CKA_VALUE');
      const digest = hash('sha1', der);
      const trust = trusts.get(digest);
      trusts.delete(digest);
      if (!isServerAnchor(trust)) return [];
      // NSS puts the date on the certificate object for some roots and on the trust object for others.
      const distrustAfter = Math.min(readDistrustAfter(object), readDistrustAfter(trust!));
      return [{ certificate: Certificate.parse(der), ...(distrustAfter < Infinity && { distrustAfter }) }];
    }),
  );
  const orphan = [...trusts.values()].find(isServerAnchor);
  if (orphan)
    throw new InputError(`line ${orphan.line}: a trusted root has no certificate; the file is damaged`);
  const distrusts = ofClass('CKO_NSS_TRUST').filter(
    ({ attributes }) => attributes.get('CKA_TRUST_SERVER_AUTH') === 'CKT_NSS_NOT_TRUSTED',
  );
  return { anchors, distrusts: distrusts.map(distrustOf) };
}
