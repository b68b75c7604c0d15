import { InputError } from '../../shared/base/errors.js';
import { memoize } from '../../shared/base/memoize.js';
import { formatTime } from '../../shared/base/time.js';
import { isStrongHash, readScheme } from '../algorithms.js';
import type { Certificate } from '../certificate.js';
import * as x from '../extensions.js';
import { hasMalformedBase } from './name-constraints.js';
import { ANY_POLICY } from './policies.js';

// The rules of RFC 5280, section 4, for a single certificate. If a certificate breaks a rule, the rule
// returns the rest of a sentence that begins with the certificate's name.

type Rule = (certificate: Certificate) => string | false | undefined;

export type Position = 'leaf' | 'intermediate' | 'root';

const NEVER_CRITICAL = [x.authorityKeyId, x.subjectKeyId, x.authorityInfoAccess];

const UNDERSTOOD: readonly x.ExtensionReader<unknown>[] = [
  x.basicConstraints,
  x.keyUsage,
  x.extendedKeyUsage,
  x.subjectAltName,
  x.nameConstraints,
  x.certificatePolicies,
  x.policyMappings,
  x.policyConstraints,
  x.inhibitAnyPolicy,
  ...NEVER_CRITICAL,
];

/** The CPS pointer and user notice qualifiers. Neither restricts the use of a certificate. */
const KNOWN_QUALIFIERS = ['1.3.6.1.5.5.7.2.1', '1.3.6.1.5.5.7.2.2'];

function isCritical(certificate: Certificate, { oid }: { oid: string }): boolean {
  return certificate.extensions.some((extension) => extension.oid === oid && extension.critical);
}

function extensionProblem(certificate: Certificate): string | undefined {
  const seen = new Set<string>();
  for (const { oid, critical } of certificate.extensions) {
    const reader = UNDERSTOOD.find((candidate) => candidate.oid === oid);
    if (seen.has(oid)) return `has the extension ${reader?.label ?? oid} twice`;
    seen.add(oid);
    if (critical && !reader) return `has an unknown critical extension (${oid})`;
    reader?.(certificate);
  }
  const marked = NEVER_CRITICAL.find((reader) => isCritical(certificate, reader));
  return marked && `marks its ${marked.label} as critical, which it must not be`;
}

/** If the certificate policies are critical, their qualifiers must be understood too (RFC 5280, 4.2.1.4). */
function qualifierProblem(certificate: Certificate): string | undefined {
  if (!isCritical(certificate, x.certificatePolicies)) return undefined;
  const unknown = x.policyQualifiers(certificate)!.find((oid) => !KNOWN_QUALIFIERS.includes(oid));
  return unknown && `has an unknown qualifier (${unknown}) in its critical certificate policies`;
}

function signatureProblem({ signed }: Certificate): string | undefined {
  const { hash } = readScheme(signed.algorithm);
  return isStrongHash(hash) ? undefined : `is signed with the weak hash ${hash?.toUpperCase()}`;
}

const COMMON: readonly Rule[] = [
  (c) => c.version !== 3 && `is an X.509 version ${c.version} certificate; version 3 is required`,
  (c) => !c.algorithmsMatch && 'names two different signature algorithms',
  // This also refuses a CA with an empty subject, because the certificates that it issues have an empty issuer.
  (c) => c.issuer.isEmpty && 'has an empty issuer name',
  extensionProblem,
  qualifierProblem,
  (c) => c.publicKey.weakness,
];

const AUTHORITY: readonly Rule[] = [
  (c) => !x.isCa(c) && 'is not a CA (its basic constraints do not say CA:TRUE)',
  (c) =>
    !x.allowsUsage(c, x.KEY_USAGE.keyCertSign) &&
    'may not sign certificates (its key usage does not include keyCertSign)',
  (c) =>
    !x.allowsServerAuth(c) &&
    'may not issue for TLS servers (its extended key usage does not include serverAuth)',
  (c) => x.nameConstraints(c) && hasMalformedBase(x.nameConstraints(c)!) && 'has a malformed name constraint',
  (c) =>
    x.policyConstraints(c) &&
    !isCritical(c, x.policyConstraints) &&
    'has a policy constraints extension that is not critical, as it must be',
  (c) =>
    x.policyMappings(c)?.some(({ issuer, subject }) => [issuer, subject].includes(ANY_POLICY)) &&
    'maps anyPolicy in its policy mappings, which is not allowed',
];

const LEAF: readonly Rule[] = [
  (c) => x.isCa(c) && 'is a CA certificate (CA:TRUE), which cannot serve as a leaf',
  (c) => x.nameConstraints(c) && 'has name constraints, which only a CA may have',
  (c) =>
    ((x.keyUsage(c) ?? 0) & x.KEY_USAGE.keyCertSign) !== 0 &&
    'has the key usage keyCertSign, which only a CA may have',
  // TLS 1.3 requires digitalSignature if there is a key usage (RFC 8446, 4.4.2.2).
  (c) =>
    !x.allowsUsage(c, x.KEY_USAGE.digitalSignature) &&
    'may not sign a handshake (its key usage does not include digitalSignature)',
  (c) =>
    x.extendedKeyUsage(c)?.includes(x.SERVER_AUTH) === false &&
    'is not for TLS servers (its extended key usage does not include serverAuth)',
  (c) =>
    x.subjectAltName(c) &&
    isCritical(c, x.subjectAltName) !== c.subject.isEmpty &&
    'must mark its subject alternative name as critical if, and only if, its subject is empty',
];

function firstProblem(certificate: Certificate, rules: readonly Rule[]): string | undefined {
  try {
    for (const rule of rules) {
      const problem = rule(certificate);
      if (problem) return problem;
    }
    return undefined;
  } catch (error) {
    if (error instanceof InputError) return `cannot be used: ${error.message}`;
    throw error;
  }
}

const PROBLEM_AS: Record<Position, (certificate: Certificate) => string | undefined> = {
  leaf: memoize((c) => firstProblem(c, [...COMMON, signatureProblem, ...LEAF])),
  intermediate: memoize((c) => firstProblem(c, [...COMMON, signatureProblem, ...AUTHORITY])),
  // A root is trusted because it is in the root store, so the strength of its own signature does not matter.
  root: memoize((c) => firstProblem(c, [...COMMON, ...AUTHORITY])),
};

/** Returns why `certificate` cannot be used at `position` at time `at`, or undefined if it can. */
export function certificateProblem(
  certificate: Certificate,
  position: Position,
  at: number,
): string | undefined {
  if (at < certificate.notBefore) return `is not valid before ${formatTime(certificate.notBefore)}`;
  if (!certificate.isValidAt(at)) return `expired at ${formatTime(certificate.notAfter)}`;
  return PROBLEM_AS[position](certificate);
}
