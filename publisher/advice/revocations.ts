import { kindOf } from '../sources/kinds.js';
import { leaseOf } from '../sources/policy.js';
import { type Given, ofKind } from '../status/given.js';
import type { DecidedView } from '../status/decide.js';
import type { Listing, Standing } from '../status/index-view.js';

function nameOf({ certificate }: Standing): string {
  return `"${certificate.name}" (${certificate.fingerprint})`;
}

/** Whether a source has withdrawn a revocation, with `removeFromCRL` or by leaving it out of a complete edition. */
function isWithdrawn(
  { key, source, run }: Listing,
  { covers }: Standing,
  released: ReadonlySet<string>,
): boolean {
  // An entry of a delta CRL is withdrawn by the next full CRL, which is a different source of the same kind.
  const sameKind = covers.map((cover) => cover.source).filter((other) => kindOf(other) === kindOf(source));
  return released.has(key) || [source, ...sameKind].some(({ renewedIn }) => renewedIn > run);
}

/** Warns of revocations that a lease overrides, or that stay despite a lift or a withdrawal. */
export function revocationWarnings(
  { standings, memory }: DecidedView,
  given: readonly Given[],
  run: number,
  at: number,
): string[] {
  const lifted = new Set(ofKind(given, 'lift').map(({ fingerprint }) => fingerprint));
  const released = new Set(ofKind(given, 'crl').flatMap(({ edition }) => edition.released));
  return [...standings.values()].flatMap((standing) => {
    const { certificate, fingerprints, revocations } = standing;
    const [first] = revocations;
    if (!first) return [];
    const lease = leaseOf(certificate, memory.policy, at);
    if (lease && revocations.some((listing) => listing.run === run))
      return `${nameOf(standing)} is revoked, but its lease keeps it accepted until ${lease.until}; to end the lease now, set "revoked": true on it in the policy`;
    if (fingerprints.some((fingerprint) => lifted.has(fingerprint)))
      return `source "${first.source.name}" still lists ${nameOf(standing)}, so it stays revoked despite --lift`;
    if (revocations.every((listing) => isWithdrawn(listing, standing, released)))
      return `${first.source.about} has released or withdrawn its revocation of ${nameOf(standing)}, which stays revoked; give the certificate to --lift to end the revocation, or to --revoked to confirm it`;
    return [];
  });
}
