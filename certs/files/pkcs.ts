import { createHmac } from 'node:crypto';
import { InputError } from '../../shared/base/errors.js';
import { HASHES } from '../algorithms.js';
import { Element, explicit, implicit, malformed, readAlgorithm, TAG } from '../der.js';
import {
  decrypt,
  decryptKey,
  deriveKey,
  passphraseError,
  type Password,
  pkcs12Derive,
  readHmac,
  readRounds,
} from './pbe.js';

const DATA = '1.2.840.113549.1.7.1';
const SIGNED_DATA = '1.2.840.113549.1.7.2';
const ENCRYPTED_DATA = '1.2.840.113549.1.7.6';
const PBMAC1 = '1.2.840.113549.1.5.14';
const TRUST_LIST = '1.3.6.1.4.1.311.10.1';
const BAG = '1.2.840.113549.1.12.10.1';

interface Bag {
  readonly kind: 'certificate' | 'crl' | 'key' | 'trust-list';
  readonly der: Buffer;
}

/** Reads the `{ OID, [0] value }` pair that PKCS#7 and PKCS#12 are built from. */
function readTyped(element: Element): { type: string; value: Element } {
  const fields = element.fields();
  return { type: fields.next().oid(), value: fields.next().expect(explicit(0)).inner() };
}

/** Returns the certificates and CRLs of a PKCS#7 bundle (RFC 2315, 9.1). */
export function readPkcs7(bundle: Element): Bag[] {
  const { type, value } = readTyped(bundle);
  if (type !== SIGNED_DATA) malformed('the data is PKCS#7, but is not a bundle of certificates');
  const fields = value.children();
  const [, , contentInfo] = fields;
  const [signedType, signed] = contentInfo?.children() ?? [];
  // The certificates in a signed trust list belong to its signer, and are not roots.
  if (signed && signedType!.oid() === TRUST_LIST) return [{ kind: 'trust-list', der: signed.inner().bytes }];
  const listed = (tag: number, kind: Bag['kind']): Bag[] => {
    const list = fields.find((field) => field.tag === tag);
    return list?.children(tag).map(({ bytes }) => ({ kind, der: bytes })) ?? [];
  };
  return [...listed(explicit(0), 'certificate'), ...listed(explicit(1), 'crl')];
}

/** Verifies a PKCS#12 file's MAC, in the original form (RFC 7292, appendix B) or as PBMAC1 (RFC 9579). */
function isMacValid(macData: Element, content: Buffer, passphrase: Password): boolean {
  const fields = macData.fields();
  const digestInfo = fields.next().fields();
  const { oid, parameters } = readAlgorithm(digestInfo.next());
  const expected = digestInfo.next().octets();
  const matches = (digest: string, key: Buffer): boolean =>
    createHmac(digest, key).update(content).digest().equals(expected);
  const keyBytes = Math.min(expected.length, 64);
  if (oid === PBMAC1 && parameters) {
    const scheme = parameters.fields();
    const key = deriveKey(scheme.next(), passphrase ?? '', keyBytes);
    return matches(readHmac(scheme.next()), key);
  }
  const digest = HASHES.get(oid) ?? malformed('its PKCS#12 integrity check is not supported');
  const inputs = { passphrase, salt: fields.next().octets(), rounds: readRounds(fields.optional()) };
  return matches(digest, pkcs12Derive(digest, 3, keyBytes, inputs));
}

function openSafe(safe: Element, passphrase: Password): Element {
  const { type, value } = readTyped(safe);
  if (type === DATA) return Element.parse(value.octets(), true);
  if (type !== ENCRYPTED_DATA)
    malformed('part of the PKCS#12 file is encrypted to a public key; export it with a passphrase');
  const outer = value.fields();
  outer.next().expect(TAG.integer);
  const fields = outer.next().fields();
  fields.next().oid();
  return decrypt(fields.next(), fields.next().octets(implicit(0)), passphrase);
}

function readBags(contents: Element, passphrase: Password): Bag[] {
  return contents.children().flatMap((bag): Bag[] => {
    const { type, value } = readTyped(bag);
    if (type === `${BAG}.1`) return [{ kind: 'key', der: value.bytes }];
    if (type === `${BAG}.2`) return [{ kind: 'key', der: decryptKey(value, passphrase) }];
    if (type === `${BAG}.3`) return [{ kind: 'certificate', der: readTyped(value).value.octets() }];
    if (type === `${BAG}.4`) return [{ kind: 'crl', der: readTyped(value).value.octets() }];
    return type === `${BAG}.6` ? readBags(value, passphrase) : [];
  });
}

/** Returns the keys, certificates and CRLs of a PKCS#12 file (RFC 7292). */
export function readPkcs12(pfx: Element, passphrase: string | undefined): Bag[] {
  const fields = pfx.fields();
  fields.next();
  const content = readTyped(fields.next()).value.octets();
  const macData = fields.optional();
  const open = (password: Password): Bag[] =>
    Element.parse(content, true)
      .children()
      .flatMap((safe) => readBags(openSafe(safe, password), password));

  // The command's one passphrase may be meant for another file, so also try both encodings of "no password".
  let failure: InputError | undefined;
  for (const password of new Set([passphrase ?? '', '', null])) {
    if (macData && !isMacValid(macData, content, password)) continue;
    try {
      return open(password);
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      failure ??= error;
    }
  }
  throw failure ?? passphraseError(passphrase);
}
