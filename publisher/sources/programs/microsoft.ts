import { Element, malformed, TAG } from '../../../certs/der.js';
import { coversServerAuth } from '../../../certs/extensions.js';
import { within } from '../../../shared/base/errors.js';
import { SECOND } from '../../../shared/base/limits.js';
import { LATEST_TIME } from '../../../shared/base/time.js';
import { ALWAYS, type ProgramEntry } from './entry.js';

// authroot.stl: a certificate trust list ([MS-CAESO], 4.4.5.2.2) whose attributes are wincrypt.h's properties.

const ROOT_LIST = '1.3.6.1.4.1.311.10.3.9';
const PROPERTY = '1.3.6.1.4.1.311.10.11.';
const READ = {
  usages: 9,
  sha256: 98,
  disabledAt: 104,
  disabledUsages: 122,
  notBefore: 126,
  notBeforeUsages: 127,
};
/** The friendly name, the key identifier, a digest of the subject, EV policies and chain policies. */
const HARMLESS = [11, 20, 29, 83, 105];
const KNOWN = [...Object.values(READ), ...HARMLESS].map((id) => PROPERTY + id);
const FROM_1601_TO_1970 = 11_644_473_600_000;

/** A FILETIME. */
function timeIn(value: Buffer): number {
  if (value.length === 0) return ALWAYS;
  if (value.length !== 8) malformed('a time is malformed');
  return Math.min(Number(value.readBigUInt64LE() / 10_000n) - FROM_1601_TO_1970, LATEST_TIME);
}

function namesServers(usages: Buffer): boolean {
  return Element.parse(usages)
    .children()
    .some((usage) => coversServerAuth(usage.oid()));
}

function readEntry(entry: Element, place: string, at: number): ProgramEntry {
  const fields = entry.fields();
  const sha1 = fields.next().octets();
  const attributes = new Map<string, Buffer>();
  for (const attribute of fields.last(fields.optional())?.children(TAG.set) ?? []) {
    const parts = attribute.fields();
    const oid = parts.next().oid();
    if (attributes.has(oid)) malformed(`it has attribute ${oid} twice`);
    attributes.set(oid, parts.next().expect(TAG.set).inner().content);
  }
  const read = <T>(name: keyof typeof READ, as: (value: Buffer) => T, absent: T): T => {
    const value = attributes.get(PROPERTY + READ[name]);
    // The real list has empty dates: of disabling for roots that are disabled, and not-before for some that are not.
    return value && (value.length > 0 || name === 'disabledAt') ? as(value) : absent;
  };
  const digest = read('sha256', (value) => value, sha1).toString('hex');
  if (digest.length !== 64 && digest.length !== 40) malformed('it names no certificate');
  const isOff =
    !read('usages', namesServers, true) ||
    read('disabledUsages', namesServers, false) ||
    read('disabledAt', timeIn, Infinity) <= at;
  const notBefore = read('notBeforeUsages', namesServers, true)
    ? read('notBefore', timeIn, Infinity)
    : Infinity;
  const distrustAfter = isOff ? ALWAYS : Math.max(ALWAYS, notBefore - SECOND);
  const strange = [...attributes.keys()].find((oid) => !KNOWN.includes(oid));
  return {
    digest,
    place,
    unknown: strange && `attribute ${strange}`,
    ...(distrustAfter < Infinity && { distrustAfter }),
  };
}

/** `list` is the signed content. The signature around it is not checked. */
export function readAuthroot(list: Buffer, at: number): ProgramEntry[] {
  const fields = Element.parse(list, true).fields();
  fields.optional(TAG.integer);
  if (
    !fields
      .next()
      .children()
      .some((usage) => usage.oid() === ROOT_LIST)
  )
    malformed('it is a Microsoft trust list, but not the one of roots (authroot.stl)');
  fields.optional(TAG.octetString);
  fields.optional(TAG.integer);
  fields.next().time();
  fields.optional(TAG.utcTime, TAG.generalizedTime);
  fields.next().expect(TAG.sequence);
  return (fields.optional(TAG.sequence)?.children() ?? []).map((entry, i) =>
    within(`entry ${i + 1}`, () => readEntry(entry, `entry ${i + 1}`, at)),
  );
}
