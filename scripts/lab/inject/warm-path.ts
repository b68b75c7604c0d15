import type { Certificate } from '../../../certs/certificate.js';
import { DEMO_HOSTS } from '../../../certs/demo-pki.js';
import { certify, newParty } from '../../../certs/mint.js';
import type { ProfileId, Ref } from '../../../shared/base/identity.js';
import { DAY } from '../../../shared/base/limits.js';
import { compileRefs } from '../../../shared/state/compiler.js';
import { decodeSelector, encodeCatalog, encodeSelector } from '../../../shared/wire/message.js';
import type { World } from '../world.js';
import type { WireFault } from './faulty-origin.js';
import type { Outcome, WireScenario } from './scenario.js';

// Scenarios in which the feed is honest, and the origin sends a bad chain, selector or catalog.

/** The valid certificates and selector from which a scenario builds its fault. */
interface HonestParts {
  readonly world: World;
  readonly leaf: Certificate;
  /** The leaf's lineages to Root A and to Root B, issuer first. */
  readonly viaA: readonly Certificate[];
  readonly viaB: readonly Certificate[];
  /** The selector for `viaA` in view `alpha`. */
  readonly selector: Buffer;
  readonly profileOf: (view: string) => ProfileId;
}

/** How a faulty origin differs from an honest one. */
type Fault = Partial<WireFault>;
type MakeFault = (parts: HonestParts) => Fault | Promise<Fault>;

export function selectorOf(view: string, lineage: readonly Certificate[]): Buffer {
  const ids = lineage.map(({ id }) => id);
  return Buffer.from(encodeSelector(compileRefs(view, ids)));
}

/** Declares a wire scenario. Whatever `makeFault` leaves out is what an honest origin sends to view `alpha`. */
export function wire(name: string, expected: Outcome, fault: string, makeFault: MakeFault): WireScenario {
  async function prepare(world: World): Promise<WireFault> {
    const { leaf, issuing, crossA, crossB, bridge, rootA, rootB } = world.pki.certificates;
    const viaA = [issuing, crossA, rootA];
    const viaB = [issuing, crossB, bridge, rootB];
    const selector = selectorOf('alpha', viaA);
    const { views } = await world.publish();
    const profileOf = (view: string): ProfileId => views[view]!.profileId as ProfileId;
    const { view = 'alpha', ...changes } = await makeFault({ world, leaf, viaA, viaB, selector, profileOf });
    const honest = { key: world.pki.server.privateKey, chain: [leaf, issuing, crossA], message: selector };
    return { ...honest, view, profile: profileOf(view), ...changes };
  }
  return { name, expected, fault, wire: prepare };
}

function withByte(index: number, value: number): MakeFault {
  return ({ selector }) => ({ message: selector.with(index, value) });
}

function withRefs(change: (refs: readonly Ref[]) => Ref[]): MakeFault {
  return ({ selector }) => ({ message: encodeSelector(change(decodeSelector(selector))) });
}

/** Sends the honest intermediates and selector with a new leaf for the origin's key. */
async function withLeaf(
  { world: { pki }, viaA }: HonestParts,
  terms: Parameters<typeof certify>[2],
  issuer = pki.issuer,
): Promise<Fault> {
  return {
    chain: [await certify(pki.server, issuer, { hosts: DEMO_HOSTS, ...terms }), ...viaA.slice(0, -1)],
  };
}

export const WARM_PATH: readonly WireScenario[] = [
  wire('wrong-type', 'malformed-message', 'the message has the unknown type 3', withByte(0, 3)),
  wire('wrong-version', 'malformed-message', 'the message has the unknown version 2', withByte(1, 2)),
  wire('reserved-flags', 'malformed-message', 'the message has a reserved flag set', withByte(3, 1)),
  wire('count-too-small', 'malformed-message', 'the selector announces only one ref', withByte(7, 1)),
  wire('count-too-large', 'malformed-message', 'the selector announces 65 refs', withByte(7, 65)),
  wire('count-huge', 'malformed-message', 'the selector announces four billion refs', withByte(4, 0xff)),
  wire('catalog-too-large', 'malformed-message', 'the catalog announces 33 entries; the limit is 32', () => ({
    message: encodeCatalog([]).with(7, 33),
  })),
  wire('cut-off-message', 'malformed-message', 'the selector is truncated by one byte', ({ selector }) => ({
    message: selector.subarray(0, -1),
    afterwards: 'close',
  })),
  wire('slow-message', 'malformed-message', 'the origin sends 5 bytes a second', () => ({ byteDelay: 200 })),
  wire('absent-message', 'no-selector', 'the origin negotiates LR+, and then sends nothing', () => ({
    message: new Uint8Array(),
    afterwards: 'stall',
  })),
  wire('closed-before-message', 'no-selector', 'the origin negotiates LR+, and then closes', () => ({
    message: new Uint8Array(),
    afterwards: 'close',
  })),
  wire('not-negotiated', 'no-selector', 'the origin does not select LR+ in ALPN', () => ({ message: null })),

  wire(
    'reordered-refs',
    'terminal-mismatch',
    "the selector's refs are in reverse order",
    withRefs((refs) => refs.toReversed()),
  ),
  wire(
    'duplicated-ref',
    'terminal-mismatch',
    "the selector's last ref is replaced by a copy of the ref before it",
    withRefs((refs) => refs.with(5, refs[4]!)),
  ),
  wire(
    'missing-ref',
    'terminal-mismatch',
    "the selector's last ref, for a status record, is left out",
    withRefs((refs) => refs.slice(0, -1)),
  ),
  wire(
    'extra-ref',
    'terminal-mismatch',
    'an extra, valid ref is appended to the selector',
    withRefs((refs) => [...refs, refs[0]!]),
  ),
  wire('other-view', 'terminal-mismatch', 'the selector is for this lineage in another view', ({ viaA }) => ({
    message: selectorOf('both', viaA),
  })),
  wire(
    'other-parent',
    'terminal-mismatch',
    'the chain leads to Root A, but the selector names the lineage to Root B',
    ({ viaB }) => ({ view: 'both', message: selectorOf('both', viaB) }),
  ),
  wire('old-compiler', 'terminal-mismatch', 'the selector is from an older compiler', async ({ world }) => {
    const rootPolicies = [{ root: world.pki.certificates.rootA.fingerprint, maxLeafDays: 398 }];
    const { views } = await world.publish({
      policy: world.writePolicy({ compilerVersion: 2, rootPolicies }),
    });
    return { profile: views['alpha']!.profileId as ProfileId };
  }),
  wire(
    'revoked-beside-good',
    'revoked',
    'the selector names a revoked lineage, although the chain also contains a good one',
    async ({ world, leaf, viaA }) => {
      await world.publish({ revoked: [world.files.crossA] });
      return { view: 'both', chain: [leaf, ...world.pki.intermediates], message: selectorOf('both', viaA) };
    },
  ),

  wire('catalog-no-match', 'no-matching-profile', "the catalog omits the client's profile", (parts) => ({
    message: encodeCatalog([{ profile: parts.profileOf('beta'), selector: parts.selector }]),
  })),
  wire(
    'catalog-two-matches',
    'ambiguous-catalog',
    "the catalog has two entries for the client's profile",
    (parts) => {
      const entry = { profile: parts.profileOf('alpha'), selector: parts.selector };
      return { message: encodeCatalog([entry, entry]) };
    },
  ),
  wire('catalog-wrong-lineage', 'terminal-mismatch', 'the catalog names the wrong lineage', (parts) => ({
    message: encodeCatalog([
      { profile: parts.profileOf('alpha'), selector: selectorOf('alpha', parts.viaB) },
    ]),
  })),

  wire('forged-leaf', 'baseline-failed', 'the selector is valid, but the leaf is forged', async (parts) =>
    withLeaf(parts, {}, await newParty(parts.world.pki.issuer.name)),
  ),
  wire(
    'borrowed-leaf',
    'baseline-failed',
    'an attacker authenticates with a self-signed leaf, and appends the real leaf to the chain',
    async ({ leaf, viaA }) => {
      const attacker = await newParty('localhost');
      const selfSigned = await certify(attacker, attacker, { hosts: DEMO_HOSTS });
      return { key: attacker.privateKey, chain: [selfSigned, ...viaA.slice(0, -1), leaf] };
    },
  ),
  wire('expired-leaf', 'baseline-failed', 'the selector is valid, but the leaf has expired', (parts) =>
    withLeaf(parts, { notBefore: Date.now() - 100 * DAY }),
  ),
  wire('wrong-host', 'baseline-failed', 'the selector is valid, but the leaf is for another host', (parts) =>
    withLeaf(parts, { hosts: ['other.example'] }),
  ),
  wire(
    'unseen-ca',
    'unknown-lineage',
    'the chain is valid, but it passes through a CA that the publisher has never seen',
    async ({ world }) => {
      const { server, crossSigned, certificates } = world.pki;
      const issuer = await newParty('Unseen CA');
      const lineage = [await certify(issuer, crossSigned), certificates.crossA, certificates.rootA];
      const leaf = await certify(server, issuer, { hosts: DEMO_HOSTS });
      return { chain: [leaf, ...lineage], message: selectorOf('alpha', lineage) };
    },
  ),
];

export const WIRE_MUST_WORK: readonly WireScenario[] = [
  wire('no-fault', 'accepted', 'no fault: the origin sends a valid chain and selector', () => ({})),
  wire('byte-at-a-time', 'accepted', 'the selector arrives in one-byte TLS records', () => ({
    byteDelay: 0,
  })),
  wire('replayed-selector', 'accepted', 'the selector was recorded two epochs ago', async ({ world }) => {
    await world.publish({ revoked: [world.files.crossB] });
    await world.publish();
    return {};
  }),
];
