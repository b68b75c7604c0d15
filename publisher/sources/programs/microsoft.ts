import { Element, malformed, TAG } from '../../../certs/der.js';
import { coversServerAuth } from '../../../certs/extensions.js';
import { within } from '../../../shared/base/errors.js';
import { SECOND } from '../../../shared/base/limits.js';
import { LATEST_TIME } from '../../../shared/base/time.js';
import { DISTRUST_ALL_LEAVES, type ProgramEntry } from './entry.js';

// Reads Microsoft's authroot.stl, a certificate trust list ([MS-CAESO], 4.4.5.2.2). Its attributes are the
// certificate properties of wincrypt.h.

const ROOT_LIST = '1.3.6.1.4.1.311.10.3.9';
const PROPERTY = '1.3.6.1.4.1.311.10.11.';
const PROPERTY_IDS = {
  usages: 9,
  sha256: 98,
  disabledAt: 104,
  disabledUsages: 122,
  notBefore: 126,
  notBeforeUsages: 127,
};
/** Harmless properties: friendly name, key identifier, subject digest, EV policies and chain policies. */
const IGNORED_IDS = [11, 20, 29, 83, 105];
const KNOWN = [...Object.values(PROPERTY_IDS), ...IGNORED_IDS].map((id) => PROPERTY + id);
const FROM_1601_TO_1970 = 11_644_473_600_000;

/** Reads a Windows FILETIME, which counts units of 100 ns from 1601. */
function readFileTime(value: Buffer): number {
  if (value.length === 0) return DISTRUST_ALL_LEAVES;
  if (value.length !== 8) malformed('a FILETIME is not 8 bytes long');
  return Math.min(Number(value.readBigUInt64LE() / 10_000n) - FROM_1601_TO_1970, LATEST_TIME);
}

function includesServerAuth(value: Buffer): boolean {
  const usages = Element.parse(value).children();
  return usages.some((usage) => coversServerAuth(usage.oid()));
}

function readEntry(entry: Element, place: string, at: number): ProgramEntry {
  const fields = entry.fields();
  const sha1 = fields.next().octets();
  const attributes = new Map<string, Buffer>();
  for (const attribute of fields.last(fields.optional())?.children(TAG.set) ?? []) {
    const parts = attribute.fields();
    const oid = parts.next().oid();
    if (attributes.has(oid)) malformed(`the attribute ${oid} appears twice`);
    attributes.set(oid, parts.next().expect(TAG.set).inner().content);
  }
  const read = <T>(name: keyof typeof PROPERTY_IDS, as: (value: Buffer) => T, absent: T): T => {
    const value = attributes.get(PROPERTY + PROPERTY_IDS[name]);
    // In Microsoft's list, an empty `disabledAt` means disabled. Any other empty value counts as absent.
    return value && (value.length > 0 || name === 'disabledAt') ? as(value) : absent;
  };
  const digest = read('sha256', (value) => value, sha1).toString('hex');
  if (digest.length !== 64 && digest.length !== 40) malformed('the entry has no SHA-1 or SHA-256 digest');
  const isDisabled =
    !read('usages', includesServerAuth, true) ||
    read('disabledUsages', includesServerAuth, false) ||
    read('disabledAt', readFileTime, Infinity) <= at;
  const notBefore = read('notBeforeUsages', includesServerAuth, true)
    ? read('notBefore', readFileTime, Infinity)
    : Infinity;
  const distrustAfter = isDisabled ? DISTRUST_ALL_LEAVES : Math.max(DISTRUST_ALL_LEAVES, notBefore - SECOND);
  const unknownOid = [...attributes.keys()].find((oid) => !KNOWN.includes(oid));
  return {
    digest,
    place,
    unknown: unknownOid && `attribute ${unknownOid}`,
    ...(distrustAfter < Infinity && { distrustAfter }),
  };
}

/** Returns the roots in `list`, the signed content of authroot.stl. Microsoft's signature is not checked. */
export function readAuthroot(list: Buffer, at: number): ProgramEntry[] {
  const fields = Element.parse(list, true).fields();
  fields.optional(TAG.integer); // version
  const usages = fields.next().children();
  if (!usages.some((usage) => usage.oid() === ROOT_LIST))
    malformed('the file is a Microsoft trust list, but not the list of roots; use authroot.stl');
  fields.optional(TAG.octetString); // listIdentifier
  fields.optional(TAG.integer); // sequenceNumber
  fields.next().time(); // thisUpdate
  fields.optional(TAG.utcTime, TAG.generalizedTime); // nextUpdate
  fields.next().expect(TAG.sequence); // subjectAlgorithm
  return (fields.optional(TAG.sequence)?.children() ?? []).map((entry, i) =>
    within(`entry ${i + 1}`, () => readEntry(entry, `entry ${i + 1}`, at)),
  );
}
