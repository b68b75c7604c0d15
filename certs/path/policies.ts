import type { Certificate } from '../certificate.js';
import { certificatePolicies, inhibitAnyPolicy, policyConstraints, policyMappings } from '../extensions.js';
import type { Budget } from './budget.js';

export const ANY_POLICY = '2.5.29.32.0';

/** Returns a warning if `root` has policy extensions, which RFC 5280, 6.1, does not enforce on a root. */
export function rootPolicyWarning(root: Certificate): string | undefined {
  const labels = [policyConstraints, policyMappings, inhibitAnyPolicy]
    .filter(({ oid }) => root.extensions.some((extension) => extension.oid === oid))
    .map(({ label }) => label);
  if (labels.length === 0) return undefined;
  return `the root "${root.name}" has policy extensions (${labels.join(', ')}) that are enforced only on intermediates`;
}

/** Narrows the expected policies to those that a certificate asserts (RFC 5280, 6.1.3 d, e). */
function narrow(
  expected: ReadonlySet<string>,
  asserted: readonly string[],
  anyAllowed: boolean,
): Set<string> {
  const kept = asserted.filter(
    (policy) => policy !== ANY_POLICY && (expected.has(policy) || expected.has(ANY_POLICY)),
  );
  return new Set(anyAllowed && asserted.includes(ANY_POLICY) ? [...kept, ...expected] : kept);
}

/** Applies a CA's policy mappings to the valid policies (RFC 5280, 6.1.4 b). */
function applyMappings(
  valid: ReadonlySet<string>,
  certificate: Certificate,
  mappingAllowed: boolean,
): Set<string> {
  const mappings = policyMappings(certificate) ?? [];
  const next = new Set(valid);
  for (const { issuer } of mappings) next.delete(issuer);
  for (const { issuer, subject } of mappingAllowed ? mappings : []) {
    if (valid.has(issuer) || valid.has(ANY_POLICY)) next.add(subject);
  }
  return next;
}

/**
 * Policy processing for a client that accepts any policy. All that matters then is whether the valid policy
 * tree is empty, so only its last level is kept, and the work stays linear. `path` runs from leaf to root.
 */
export function satisfiesPolicies(path: readonly Certificate[], budget: Budget): boolean {
  if (!path.some((certificate) => policyConstraints(certificate))) return true;
  let valid = new Set([ANY_POLICY]);
  // The counters explicit_policy, policy_mapping and inhibit_anyPolicy of RFC 5280, 6.1.2.
  let explicit = Infinity;
  let mapping = Infinity;
  let any = Infinity;

  for (let i = path.length - 2; i >= 0; i--) {
    const certificate = path[i]!;
    const asserted = certificatePolicies(certificate) ?? [];
    const step = i > 0 && certificate.isSelfIssued ? 0 : 1;
    const mappings = policyMappings(certificate) ?? [];
    budget.spend('nameComparisons', valid.size + asserted.length + mappings.length);
    valid = narrow(valid, asserted, any > 0 || step === 0);
    if (i > 0) valid = applyMappings(valid, certificate, mapping > 0);

    const constraints = policyConstraints(certificate);
    explicit = Math.min(explicit - step, constraints?.requireExplicit ?? Infinity);
    mapping = Math.min(mapping - step, constraints?.inhibitMapping ?? Infinity);
    any = Math.min(any - step, inhibitAnyPolicy(certificate) ?? Infinity);
  }
  return explicit > 0 || valid.size > 0;
}
