import { leaseOf } from '../sources/policy.js';
import { type Given, ofKind } from '../status/given.js';
import type { DecidedView } from '../status/decide.js';
import type { Listing, Standing } from '../status/index-view.js';

function nameOf({ certificate }: Standing): string {
  return `"${certificate.name}" (${certificate.fingerprint})`;
}

/** Whether its source has since said otherwise, in so many words or by leaving it out of a whole edition. */
function isWithdrawn(
  { key, source, run }: Listing,
  { covers }: Standing,
  released: ReadonlySet<string>,
): boolean {
  // What a delta CRL listed is left out of the next full one.
  const alike = [source, ...covers.map((cover) => cover.source)].filter(
    ({ label }) => label === source.label,
  );
  return released.has(key) || alike.some(({ renewedIn }) => renewedIn > run);
}

/** Revocations of a view that do not do what the operator may think. `given` are the inputs for that view. */
export function doubtfulRevocations(
  { standings, memory }: DecidedView,
  given: readonly Given[],
  run: number,
  at: number,
): string[] {
  const lifted = new Set(ofKind(given, 'lift').map(({ fingerprint }) => fingerprint));
  const released = new Set(ofKind(given, 'crl').flatMap(({ crl }) => crl.released));
  return [...standings.values()].flatMap((standing) => {
    const { certificate, fingerprints, revocations } = standing;
    const [first] = revocations;
    if (!first) return [];
    const lease = leaseOf(certificate, memory.policy, at);
    if (lease && revocations.some((listing) => listing.run === run))
      return `${nameOf(standing)} is revoked, but its lease keeps it accepted until ${lease.until}; to end that, set "revoked": true in the policy`;
    if (fingerprints.some((fingerprint) => lifted.has(fingerprint)))
      return `source "${first.source.name}" still lists ${nameOf(standing)}, which --lift names, so it stays revoked`;
    if (revocations.every((listing) => isWithdrawn(listing, standing, released)))
      return `${first.source.about} has released or withdrawn its revocation of ${nameOf(standing)}, which stays revoked; end that with --lift, or confirm it with --revoked`;
    return [];
  });
}
