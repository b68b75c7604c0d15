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
import { authorityOf, key, shortHash } from './keys.js';
import type { Observation, Revocations, RunClock } from './observation.js';

const REASON_CODE = '2.5.29.21';
const DELTA_INDICATOR = '2.5.29.27';
const ISSUING_POINT = '2.5.29.28';
const REMOVE_FROM_CRL = 8;
const TIMES = [TAG.utcTime, TAG.generalizedTime];

interface CrlScope {
  /** Set for a partitioned CRL: it covers only certificates that name one of these. */
  readonly points: readonly string[] | undefined;
  /** A delta CRL, or one for some reasons only, can revoke but cannot vouch. */
  readonly partial: boolean;
}

/** A CRL whose signature, scope and dates are checked. */
export interface Crl extends CrlScope {
  /** The certificates of the one subject and key that signed it. */
  readonly issuers: readonly [Certificate, ...Certificate[]];
  readonly thisUpdate: number;
  readonly nextUpdate: number | undefined;
  readonly revoked: Revocations;
  /** Holds that it says are over (`removeFromCRL`). */
  readonly released: readonly string[];
  readonly der: Buffer;
}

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
function readScope(extensions: readonly Extension[]): CrlScope {
  const fields = extensionIn(extensions, ISSUING_POINT, [ISSUING_POINT, DELTA_INDICATOR])?.fields();
  const flag = (n: number): boolean => fields?.optional(implicit(n))?.boolean(implicit(n)) ?? false;
  const name = fields?.optional(explicit(0));
  const [onlyLeaves, , someReasons, indirect, onlyAttributes] = [
    flag(1),
    flag(2),
    fields?.optional(implicit(3)),
    flag(4),
    flag(5),
  ];
  if (onlyLeaves || onlyAttributes) malformed('its scope leaves out CA certificates');
  if (indirect) malformed('indirect CRLs are not supported');
  return {
    points: name && readDistributionPointName(name),
    partial: someReasons !== undefined || extensions.some(({ oid }) => oid === DELTA_INDICATOR),
  };
}

function readEntries(list: Element | undefined, issuer: Certificate): Pick<Crl, 'revoked' | 'released'> {
  const [revoked, released, authority] = [new Map<string, number>(), [] as string[], authorityOf(issuer)];
  for (const entry of list?.children() ?? []) {
    const fields = entry.fields();
    const [named, date] = [
      key.issued(authority, fields.next().expect(TAG.integer).content),
      fields.next().time(),
    ];
    const reason = extensionIn(fields.last(readExtensions(fields.optional())), REASON_CODE, [REASON_CODE]);
    if (reason?.natural(TAG.enumerated) === REMOVE_FROM_CRL) released.push(named);
    else revoked.set(named, Math.max(0, date));
  }
  return { revoked, released };
}

export function readCrl(der: Buffer, known: Iterable<Certificate>, at: number): Crl {
  return within('the CRL cannot be used', () => {
    const signed = readSigned(der);
    const fields = signed.tbs.fields();
    fields.optional(TAG.integer);
    if (!fields.next().bytes.equals(signed.algorithm.bytes)) malformed('it names two signature algorithms');
    const name = new Name(fields.next());
    const [thisUpdate, nextUpdate] = [fields.next().time(), fields.optional(...TIMES)?.time()];
    const entries = fields.optional(TAG.sequence);
    const scope = readScope(fields.last(readExtensions(fields.optional(explicit(0))?.inner())));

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
    return {
      issuers: [issuer, ...others],
      thisUpdate,
      nextUpdate,
      der,
      ...readEntries(entries, issuer),
      ...scope,
    };
  });
}

export function observeCrl(crl: Crl, { at, horizon }: RunClock): Observation {
  const {
    issuers: [issuer],
    points,
    partial,
  } = crl;
  const scope = JSON.stringify([issuer.entity, points ?? null, partial]);
  return {
    name: `crl-${shortHash(scope).slice(0, 16)}`,
    label: 'CRL',
    about: `the CRL of "${issuer.name}"`,
    contract: 'C',
    horizon: partial ? undefined : Math.min(at + horizon, crl.nextUpdate ?? crl.thisUpdate + horizon),
    evidence: hash('SOURCE-EVIDENCE', [crl.der]),
    watermark: crl.thisUpdate,
    proof: 'signature',
    size: 0,
    covers: partial ? [] : (points ?? [undefined]).map((point) => key.allIssued(authorityOf(issuer), point)),
    revoked: crl.revoked,
  };
}
