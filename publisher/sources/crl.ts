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
import { describeSource, type SourceDescription } from './kinds.js';
import type { CaEdition, Edition, RunClock } from './edition.js';

const REASON_CODE = '2.5.29.21';
const DELTA_INDICATOR = '2.5.29.27';
const ISSUING_POINT = '2.5.29.28';
const CERTIFICATE_HOLD = 6;
const REMOVE_FROM_CRL = 8;
const TIMES = [TAG.utcTime, TAG.generalizedTime];

interface CrlScope {
  /** The distribution points of a partitioned CRL, which covers only certificates that name one of them. */
  readonly points: readonly string[] | undefined;
  /** A delta CRL, or one for some reasons only, can revoke but is no evidence that a certificate is good. */
  readonly partial: boolean;
}

/** Whether a CRL is read as the status of CAs or of leaves. */
type CrlKind = 'crl' | 'leaf-crl';

/** A CRL whose signature, scope and dates are checked. */
interface CheckedCrl extends CrlScope, Pick<Edition, 'horizon' | 'watermark'> {
  /** The signer's certificates, which all have the same subject and key. */
  readonly issuers: readonly [Certificate, ...Certificate[]];
}

export interface CaCrl extends CheckedCrl, CaEdition {
  /** The lookup keys of the certificates whose hold the CRL releases (`removeFromCRL`). */
  readonly released: readonly string[];
}

export interface LeafCrl extends CheckedCrl, Edition, SourceDescription<'leaf-crl'> {
  /** The serial numbers, in hex, that the CRL puts on hold and that it releases (`removeFromCRL`). */
  readonly holds: readonly string[];
  readonly released: readonly string[];
}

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

/** Reads which certificates a CRL covers, from its delta indicator and issuing distribution point (RFC 5280, 5.2). */
function readScope(extensions: readonly Extension[], kind: CrlKind): CrlScope {
  const fields = extensionIn(extensions, ISSUING_POINT, [ISSUING_POINT, DELTA_INDICATOR])?.fields();
  const flag = (n: number): boolean => fields?.optional(implicit(n))?.boolean(implicit(n)) ?? false;
  const name = fields?.optional(explicit(0));
  const onlyLeaves = flag(1);
  const onlyCas = flag(2);
  const someReasons = fields?.optional(implicit(3));
  const indirect = flag(4);
  const onlyAttributes = flag(5);
  if (onlyAttributes) malformed('it covers neither CA certificates nor leaves');
  if (onlyLeaves && kind === 'crl') malformed('it does not cover CA certificates; give it as --leaf-status');
  if (onlyCas && kind === 'leaf-crl') malformed('it covers only CA certificates; give it as --revoked');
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

/** Checks a CRL and names its source. All CRLs with the same signer and scope are editions of one source. */
function checkCrl<Kind extends CrlKind>(
  der: Buffer,
  kind: Kind,
  known: Iterable<Certificate>,
  clock: RunClock,
  onEntry: EntryReader,
): CheckedCrl & SourceDescription<Kind> {
  return within('the CRL cannot be used', () => {
    const signed = readSigned(der);
    const fields = signed.tbs.fields();
    fields.optional(TAG.integer);
    if (!fields.next().bytes.equals(signed.algorithm.bytes)) malformed('it names two signature algorithms');
    const name = new Name(fields.next());
    const thisUpdate = fields.next().time();
    const nextUpdate = fields.optional(...TIMES)?.time();
    const entries = fields.optional(TAG.sequence);
    const scope = readScope(fields.last(readExtensions(fields.optional(explicit(0))?.inner())), kind);

    const named = [...known].filter(({ subject }) => subject.key === name.key);
    if (named.length === 0) malformed(`its issuer "${name.label}" is in none of the --view or --certs files`);
    const signers = named.filter(({ publicKey }) => publicKey.verifies(signed));
    if (signers.length === 0) malformed(`its signature does not verify under the key of "${name.label}"`);
    if (!isStrongHash(readScheme(signed.algorithm).hash)) malformed('it is signed with a weak hash');
    const [issuer, ...others] = signers.filter((signer) => allowsUsage(signer, KEY_USAGE.crlSign));
    if (!issuer) malformed(`the key usage of "${name.label}" does not include cRLSign`);
    if (thisUpdate > clock.at + LIMITS.clockSkew)
      malformed(`it is dated ${formatTime(thisUpdate)}, after the publishing time`);
    if (thisUpdate < 0 || (nextUpdate ?? thisUpdate) < thisUpdate)
      malformed('its thisUpdate is before 1970 or after its nextUpdate');
    readEntries(entries, onEntry);

    const id = shortHash(JSON.stringify([issuer.entity, scope.points ?? null, scope.partial])).slice(0, 16);
    const expires = Math.min(clock.at + clock.horizon, nextUpdate ?? thisUpdate + clock.horizon);
    return {
      ...describeSource(kind, { id, ca: issuer.name }),
      ...scope,
      issuers: [issuer, ...others],
      horizon: scope.partial ? undefined : expires,
      watermark: thisUpdate,
    };
  });
}

export function readCrl(der: Buffer, known: Iterable<Certificate>, clock: RunClock): CaCrl {
  const listed: { serial: Buffer; since: number }[] = [];
  const released: Buffer[] = [];
  const crl = checkCrl(der, 'crl', known, clock, (serial, date, reason) => {
    if (reason === REMOVE_FROM_CRL) released.push(serial);
    else listed.push({ serial, since: Math.max(0, date.time()) });
  });
  const authority = authorityOf(crl.issuers[0]);
  return {
    ...crl,
    evidence: hash('SOURCE-EVIDENCE', [der]),
    proof: 'signature',
    size: 0,
    covers: crl.partial ? [] : (crl.points ?? [undefined]).map((point) => key.allIssued(authority, point)),
    revoked: new Map(listed.map(({ serial, since }) => [key.issued(authority, serial), since])),
    released: released.map((serial) => key.issued(authority, serial)),
  };
}

export function readLeafCrl(der: Buffer, known: Iterable<Certificate>, clock: RunClock): LeafCrl {
  const revoked = new Map<string, null>();
  const holds: string[] = [];
  const released: string[] = [];
  const crl = checkCrl(der, 'leaf-crl', known, clock, (bytes, _, reason) => {
    const serial = bytes.toString('hex');
    if (reason === CERTIFICATE_HOLD) holds.push(serial);
    if (reason === REMOVE_FROM_CRL) released.push(serial);
    else revoked.set(leafKey.serial(serial), null);
  });
  return { ...crl, revoked, holds, released };
}
