import { matchesDnsName } from '../../certs/path/host.js';
import { HINT_PREFIX } from '../../shared/wire/alpn.js';
import { compareOffers } from './choose.js';
import type { Presentation, SitePlan } from './plan.js';

/** The server name, ALPN tokens and signature schemes in a client's ClientHello. */
export interface ClientOffer {
  readonly servername: string | undefined;
  readonly tokens: readonly string[];
  /** TLS SignatureScheme numbers (RFC 8446, 4.2.3). */
  readonly schemes: readonly number[];
}

const RSA_SCHEMES = [0x0401, 0x0501, 0x0601, 0x0804, 0x0805, 0x0806, 0x0809, 0x080a, 0x080b];

const SCHEMES: Record<string, number> = {
  'P-256': 0x0403,
  'P-384': 0x0503,
  'P-521': 0x0603,
  ED25519: 0x0807,
  ED448: 0x0808,
  'ML-DSA-44': 0x0904,
  'ML-DSA-65': 0x0905,
  'ML-DSA-87': 0x0906,
};

function canSignFor({ site: { leaf } }: SitePlan, { schemes }: ClientOffer): boolean {
  const { family, description } = leaf.publicKey;
  return schemes.some((scheme) =>
    family === 'rsa' ? RSA_SCHEMES.includes(scheme) : scheme === SCHEMES[description],
  );
}

/** Returns the leaves for the client's SNI, or else the default site's. `exact` leaves out wildcard matches. */
function leavesFor(plan: readonly SitePlan[], client: ClientOffer): { exact: SitePlan[]; all: SitePlan[] } {
  const { servername = '' } = client;
  let all = plan.filter(({ site }) => site.dnsNames.some((name) => matchesDnsName(name, servername)));
  if (all.length === 0) {
    const { identities, name } = plan[0]!.site;
    all = plan.filter(({ site }) =>
      identities.length > 0 ? identities.every((each) => site.identities.includes(each)) : site.name === name,
    );
  }
  if (all.length > 1 && all.some((leaf) => canSignFor(leaf, client)))
    all = all.filter((leaf) => canSignFor(leaf, client));
  const exact = all.filter(({ site }) => site.dnsNames.includes(servername));
  return { exact, all: [...new Set([...exact, ...all])] };
}

/** Orders leaves for a client without a hint: by how many profiles each serves, then by how many states. */
function byCoverage(a: SitePlan, b: SitePlan): number {
  const count = ({ choices }: SitePlan, states?: number): number =>
    choices.flatMap(({ offer }) => offer?.serves.slice(0, states) ?? []).filter(Boolean).length;
  const differences = a.choices.map(({ offer }, i) => compareOffers(offer, b.choices[i]!.offer));
  return count(b, 1) - count(a, 1) || count(b) - count(a) || (differences.find(Boolean) ?? 0);
}

export function hintIn({ tokens }: ClientOffer): string | undefined {
  return tokens.find((token) => token.startsWith(HINT_PREFIX));
}

/** Chooses the leaf and lineage for a client. `plan` has valid leaves first, so a valid leaf wins a tie. */
export function presentationFor(
  plan: readonly SitePlan[],
  client: ClientOffer,
  speaksLrplus: boolean,
): Presentation {
  const { exact, all } = leavesFor(plan, client);
  if (!speaksLrplus) {
    // If the leaves for this exact name are in no view, they come from a private CA. A wildcard leaf must not replace
    // them.
    const isPrivate =
      exact.some(({ site }) => site.leaf.isValidAt(Date.now())) &&
      exact.every(({ hinted }) => hinted.size === 0);
    return (isPrivate ? exact : all).sort(byCoverage)[0]!.ordinary;
  }
  const hint = hintIn(client);
  if (hint === undefined) return all.sort(byCoverage)[0]!.catalog;
  const [best] = all
    .flatMap(({ hinted }) => hinted.get(hint) ?? [])
    .sort((a, b) => compareOffers(a.offer, b.offer));
  return best ?? all.sort(byCoverage)[0]!.unknownHint;
}
