import { createHmac } from 'node:crypto';
import { HASHES } from '../algorithms.js';
import { Element, explicit, implicit, malformed, readAlgorithm, TAG } from '../der.js';
import { decrypt, decryptKey, passphraseError, pkcs12Derive, readRounds } from './pbe.js';

const DATA = '1.2.840.113549.1.7.1';
const SIGNED_DATA = '1.2.840.113549.1.7.2';
const ENCRYPTED_DATA = '1.2.840.113549.1.7.6';
const BAG = '1.2.840.113549.1.12.10.1';

export interface Bag {
  readonly kind: 'certificate' | 'crl' | 'key';
  readonly der: Buffer;
}

/** The `{ OID, [0] value }` pair that both formats are built from. */
function readTyped(element: Element): { type: string; value: Element } {
  const fields = element.fields();
  return { type: fields.next().oid(), value: fields.next().expect(explicit(0)).inner() };
}

/** The certificates and CRLs of a PKCS#7 bundle (RFC 2315, 9.1). */
export function readPkcs7(bundle: Element): Bag[] {
  const { type, value } = readTyped(bundle);
  if (type !== SIGNED_DATA) malformed('it is PKCS#7, but not a bundle of certificates');
  const listed = (tag: number, kind: Bag['kind']): Bag[] =>
    (
      value
        .children()
        .find((field) => field.tag === tag)
        ?.children(tag) ?? []
    ).map(({ bytes }) => ({ kind, der: bytes }));
  return [...listed(explicit(0), 'certificate'), ...listed(explicit(1), 'crl')];
}

function checkMac(macData: Element, content: Buffer, passphrase: string | undefined): void {
  const fields = macData.fields();
  const digestInfo = fields.next().fields();
  const digest =
    HASHES.get(readAlgorithm(digestInfo.next()).oid) ??
    malformed('its PKCS#12 integrity check is not supported');
  const expected = digestInfo.next().octets();
  const stretching = {
    passphrase: passphrase ?? '',
    salt: fields.next().octets(),
    rounds: readRounds(fields.optional()),
  };
  const key = pkcs12Derive(digest, 3, Math.min(expected.length, 64), stretching);
  if (!createHmac(digest, key).update(content).digest().equals(expected)) throw passphraseError(passphrase);
}

function openSafe(safe: Element, passphrase: string | undefined): Element {
  const { type, value } = readTyped(safe);
  if (type === DATA) return Element.parse(value.octets(), true);
  if (type !== ENCRYPTED_DATA) malformed('a part of it is encrypted to a public key');
  const outer = value.fields();
  outer.next().expect(TAG.integer);
  const fields = outer.next().fields();
  fields.next().oid();
  return decrypt(fields.next(), fields.next().octets(implicit(0)), passphrase);
}

function readBags(contents: Element, passphrase: string | undefined): Bag[] {
  return contents.children().flatMap((bag): Bag[] => {
    const { type, value } = readTyped(bag);
    if (type === `${BAG}.1`) return [{ kind: 'key', der: value.bytes }];
    if (type === `${BAG}.2`) return [{ kind: 'key', der: decryptKey(value, passphrase) }];
    if (type === `${BAG}.3`) return [{ kind: 'certificate', der: readTyped(value).value.octets() }];
    return type === `${BAG}.6` ? readBags(value, passphrase) : [];
  });
}

/** The keys and certificates of a PKCS#12 file (RFC 7292). */
export function readPkcs12(pfx: Element, passphrase: string | undefined): Bag[] {
  const fields = pfx.fields();
  fields.next();
  const content = readTyped(fields.next()).value.octets();
  const macData = fields.optional();
  if (macData) checkMac(macData, content, passphrase);
  return Element.parse(content, true)
    .children()
    .flatMap((safe) => readBags(openSafe(safe, passphrase), passphrase));
}
