import { isStrongHash, readScheme } from '../../certs/algorithms.js';
import { type Certificate, type Extension, readExtensions } from '../../certs/certificate.js';
import { Element, explicit, implicit, malformed, TAG } from '../../certs/der.js';
import { allowsUsage, KEY_USAGE, readDistributionPointName } from '../../certs/extensions.js';
import { Name } from '../../certs/name.js';
import { readSigned } from '../../certs/signed.js';
import { within } from '../../shared/base/errors.js';
import { hash } from '../../shared/base/hash.js';
import { LIMITS } from '../../shared/base/limits.js';
import { formatTime } from '../../shared/base/time.js';
import { leafKey } from '../../shared/leaves/key-set.js';
import { authorityOf, key, shortHash } from './keys.js';
import type { Observation, Revocations, RunClock } from './observation.js';

const REASON_CODE = '2.5.29.21';
const DELTA_INDICATOR = '2.5.29.27';
const ISSUING_POINT = '2.5.29.28';
const CERTIFICATE_HOLD = 6;
const REMOVE_FROM_CRL = 8;
const TIMES = [TAG.utcTime, TAG.generalizedTime];

interface CrlScope {
  /** Set for a partitioned CRL: it covers only certificates that name one of these. */
  readonly points: readonly string[] | undefined;
  /** A delta CRL, or one for some reasons only, can revoke but cannot vouch. */
  readonly partial: boolean;
}

/** A CRL whose signature, scope and dates are checked. */
interface CheckedCrl extends CrlScope {
  /** The certificates of the one subject and key that signed it. */
  readonly issuers: readonly [Certificate, ...Certificate[]];
  readonly thisUpdate: number;
  readonly nextUpdate: number | undefined;
}

export interface Crl extends CheckedCrl {
  readonly revoked: Revocations;
  /** Holds that it says are over (`removeFromCRL`). */
  readonly released: readonly string[];
  readonly der: Buffer;
}

export interface LeafCrl extends CheckedCrl {
  readonly keys: readonly string[];
  /** Serial numbers in hex. */
  readonly holds: readonly string[];
  readonly released: readonly string[];
}

/** Which certificates a CRL is read for. */
type Subjects = 'CAs' | 'leaves';

type EntryReader = (serial: Buffer, date: Element, reason: number | undefined) => void;

function extensionIn(
  extensions: readonly Extension[],
  oid: string,
  understood: readonly string[],
): Element | undefined {
  const unknown = extensions.find((extension) => extension.critical && !understood.includes(extension.oid));
  if (unknown) malformed(`it has an unknown critical extension (${unknown.oid})`);
  const found = extensions.find((extension) => extension.oid === oid);
  return found && Element.parse(found.value.content);
}

/** RFC 5280, 5.2.4 and 5.2.5. */
function readScope(extensions: readonly Extension[], subjects: Subjects): CrlScope {
  const fields = extensionIn(extensions, ISSUING_POINT, [ISSUING_POINT, DELTA_INDICATOR])?.fields();
  const flag = (n: number): boolean => fields?.optional(implicit(n))?.boolean(implicit(n)) ?? false;
  const name = fields?.optional(explicit(0));
  const onlyLeaves = flag(1);
  const onlyCas = flag(2);
  const someReasons = fields?.optional(implicit(3));
  const indirect = flag(4);
  const onlyAttributes = flag(5);
  if (onlyAttributes) malformed('its scope leaves out CA certificates and leaves');
  if (onlyLeaves && subjects === 'CAs')
    malformed('its scope leaves out CA certificates; give it as --leaf-status');
  if (onlyCas && subjects === 'leaves') malformed('its scope is CA certificates alone; give it as --revoked');
  if (indirect) malformed('indirect CRLs are not supported');
  return {
    points: name && readDistributionPointName(name),
    partial: someReasons !== undefined || extensions.some(({ oid }) => oid === DELTA_INDICATOR),
  };
}

function readEntries(list: Element | undefined, onEntry: EntryReader): void {
  for (const entry of list?.children() ?? []) {
    const fields = entry.fields();
    const serial = fields.next().expect(TAG.integer).content;
    const date = fields.next();
    const reason = extensionIn(fields.last(readExtensions(fields.optional())), REASON_CODE, [REASON_CODE]);
    onEntry(serial, date, reason?.natural(TAG.enumerated));
  }
}

function checkCrl(
  der: Buffer,
  subjects: Subjects,
  known: Iterable<Certificate>,
  at: number,
  onEntry: EntryReader,
): CheckedCrl {
  return within('the CRL cannot be used', () => {
    const signed = readSigned(der);
    const fields = signed.tbs.fields();
    fields.optional(TAG.integer);
    if (!fields.next().bytes.equals(signed.algorithm.bytes)) malformed('it names two signature algorithms');
    const name = new Name(fields.next());
    const thisUpdate = fields.next().time();
    const nextUpdate = fields.optional(...TIMES)?.time();
    const entries = fields.optional(TAG.sequence);
    const scope = readScope(fields.last(readExtensions(fields.optional(explicit(0))?.inner())), subjects);

    const named = [...known].filter(({ subject }) => subject.key === name.key);
    if (named.length === 0) malformed(`its issuer "${name.label}" is in none of the --view or --certs files`);
    const signers = named.filter(({ publicKey }) => publicKey.verifies(signed));
    if (signers.length === 0) malformed(`its signature does not verify under the key of "${name.label}"`);
    if (!isStrongHash(readScheme(signed.algorithm).hash)) malformed('it is signed with a weak hash');
    const [issuer, ...others] = signers.filter((signer) => allowsUsage(signer, KEY_USAGE.crlSign));
    if (!issuer) malformed(`the key usage of "${name.label}" lacks cRLSign`);
    if (thisUpdate > at + LIMITS.clockSkew)
      malformed(`it is dated ${formatTime(thisUpdate)}, after the publishing time`);
    if (thisUpdate < 0 || (nextUpdate ?? thisUpdate) < thisUpdate) malformed('its dates are out of order');
    readEntries(entries, onEntry);
    return { issuers: [issuer, ...others], thisUpdate, nextUpdate, ...scope };
  });
}

export function readCrl(der: Buffer, known: Iterable<Certificate>, at: number): Crl {
  const listed: [Buffer, number][] = [];
  const ended: Buffer[] = [];
  const crl = checkCrl(der, 'CAs', known, at, (serial, date, reason) => {
    if (reason === REMOVE_FROM_CRL) ended.push(serial);
    else listed.push([serial, Math.max(0, date.time())]);
  });
  const authority = authorityOf(crl.issuers[0]);
  const revoked = new Map(listed.map(([serial, date]) => [key.issued(authority, serial), date]));
  return { ...crl, der, revoked, released: ended.map((serial) => key.issued(authority, serial)) };
}

export function readLeafCrl(der: Buffer, known: Iterable<Certificate>, at: number): LeafCrl {
  const keys: string[] = [];
  const holds: string[] = [];
  const released: string[] = [];
  const crl = checkCrl(der, 'leaves', known, at, (bytes, _, reason) => {
    const serial = bytes.toString('hex');
    if (reason === CERTIFICATE_HOLD) holds.push(serial);
    if (reason === REMOVE_FROM_CRL) released.push(serial);
    else keys.push(leafKey.serial(serial));
  });
  return { ...crl, keys, holds, released };
}

/** The editions of one CRL have one name. */
export function describeCrl(
  { issuers: [issuer], points, partial, thisUpdate, nextUpdate }: CheckedCrl,
  { at, horizon }: RunClock,
): Pick<Observation, 'name' | 'about' | 'horizon'> {
  const scope = JSON.stringify([issuer.entity, points ?? null, partial]);
  return {
    name: `crl-${shortHash(scope).slice(0, 16)}`,
    about: `the CRL of "${issuer.name}"`,
    horizon: partial ? undefined : Math.min(at + horizon, nextUpdate ?? thisUpdate + horizon),
  };
}

export function observeCrl(crl: Crl, clock: RunClock): Observation {
  const { issuers, points, partial } = crl;
  return {
    ...describeCrl(crl, clock),
    label: 'CRL',
    contract: 'C',
    evidence: hash('SOURCE-EVIDENCE', [crl.der]),
    watermark: crl.thisUpdate,
    proof: 'signature',
    size: 0,
    covers: partial
      ? []
      : (points ?? [undefined]).map((point) => key.allIssued(authorityOf(issuers[0]), point)),
    revoked: crl.revoked,
  };
}
