import type { Certificate } from '../../../certs/certificate.js';
import { DEMO_HOSTS } from '../../../certs/demo-pki.js';
import { certify, newParty } from '../../../certs/mint.js';
import type { ProfileId, Ref } from '../../../shared/base/identity.js';
import { DAY } from '../../../shared/base/limits.js';
import { compileRefs } from '../../../shared/state/compiler.js';
import { encodeCatalog, encodeSelector } from '../../../shared/wire/message.js';
import type { World } from '../world.js';
import type { WireFault } from './faulty-origin.js';
import type { Outcome, WireScenario } from './scenario.js';

/** The honest parts that a fault is made from. */
interface HonestParts {
  readonly world: World;
  readonly profiles: Record<'alpha' | 'beta' | 'both', ProfileId>;
  readonly viaA: readonly Certificate[];
  readonly viaB: readonly Certificate[];
  readonly refs: readonly Ref[];
  readonly selector: Buffer;
}

type Fault = Partial<Omit<WireFault, 'profile' | 'view'>> & { readonly view?: 'alpha' | 'both' };

export function selectorOf(view: string, lineage: readonly Certificate[]): Buffer {
  return Buffer.from(
    encodeSelector(
      compileRefs(
        view,
        lineage.map(({ id }) => id),
      ),
    ),
  );
}

async function profilesOf(world: World, policy?: object): Promise<HonestParts['profiles']> {
  const { views } = await world.publish({
    policy: policy && world.write('policy.json', JSON.stringify(policy)),
  });
  return Object.fromEntries(
    Object.entries(views).map(([view, { profileId }]) => [view, profileId]),
  ) as HonestParts['profiles'];
}

export function wire(
  name: string,
  expected: Outcome,
  fault: string,
  make: (parts: HonestParts) => Fault | Promise<Fault>,
): WireScenario {
  return {
    name,
    expected,
    fault,
    async wire(world) {
      const { leaf, issuing, crossA, crossB, bridge, rootA, rootB } = world.pki.certificates;
      const viaA = [issuing, crossA, rootA];
      const viaB = [issuing, crossB, bridge, rootB];
      const refs = compileRefs(
        'alpha',
        viaA.map(({ id }) => id),
      );
      const parts = {
        world,
        profiles: await profilesOf(world),
        viaA,
        viaB,
        refs,
        selector: selectorOf('alpha', viaA),
      };
      const { view = 'alpha', ...faulty } = await make(parts);
      const honest = {
        key: world.pki.server.privateKey,
        chain: [leaf, issuing, crossA],
        message: parts.selector,
      };
      return { ...honest, view, profile: parts.profiles[view], ...faulty };
    },
  };
}

function withByte(index: number, value: number): (parts: HonestParts) => Fault {
  return ({ selector }) => ({ message: selector.with(index, value) });
}

function withRefs(change: (refs: readonly Ref[]) => Ref[]): (parts: HonestParts) => Fault {
  return ({ refs }) => ({ message: encodeSelector(change(refs)) });
}

function withLeaf({ world, viaA }: HonestParts, leaf: Certificate): Fault {
  return { key: world.pki.server.privateKey, chain: [leaf, ...viaA.slice(0, -1)] };
}

export const WARM_PATH: readonly WireScenario[] = [
  wire('wrong-type', 'malformed-message', 'the message type is 3', withByte(0, 3)),
  wire('wrong-version', 'malformed-message', 'the message version is 2', withByte(1, 2)),
  wire('reserved-flags', 'malformed-message', 'a reserved flag is set', withByte(3, 1)),
  wire('count-too-small', 'malformed-message', 'the selector announces one ref', withByte(7, 1)),
  wire('count-too-large', 'malformed-message', 'the selector announces 65 refs', withByte(7, 65)),
  wire('count-huge', 'malformed-message', 'the selector announces four billion refs', withByte(4, 0xff)),
  wire('catalog-too-large', 'malformed-message', 'the catalog announces 33 entries', () => ({
    message: encodeCatalog([]).with(7, 33),
  })),
  wire(
    'cut-off-message',
    'malformed-message',
    'the origin closes a byte short of the end',
    ({ selector }) => ({
      message: selector.subarray(0, -1),
      afterwards: 'close',
    }),
  ),
  wire('slow-message', 'malformed-message', 'the selector comes at five bytes a second', () => ({
    drip: 200,
  })),
  wire('absent-message', 'no-selector', 'LR+ is agreed, then the origin is silent', () => ({
    message: new Uint8Array(),
    afterwards: 'stall',
  })),
  wire('closed-before-message', 'no-selector', 'LR+ is agreed, then the origin closes', () => ({
    message: new Uint8Array(),
    afterwards: 'close',
  })),
  wire('not-negotiated', 'no-selector', 'the origin does not select LR+ in ALPN', () => ({ message: null })),

  wire(
    'reordered-refs',
    'terminal-mismatch',
    'the refs are in reverse',
    withRefs((refs) => refs.toReversed()),
  ),
  wire(
    'duplicated-ref',
    'terminal-mismatch',
    'one ref stands in for the next',
    withRefs((refs) => refs.with(5, refs[4]!)),
  ),
  wire(
    'missing-ref',
    'terminal-mismatch',
    'the last status ref is left out',
    withRefs((refs) => refs.slice(0, -1)),
  ),
  wire(
    'extra-ref',
    'terminal-mismatch',
    'a valid ref is added at the end',
    withRefs((refs) => [...refs, refs[0]!]),
  ),
  wire(
    'other-view',
    'terminal-mismatch',
    'the selector is for the same lineage in another view',
    ({ viaA }) => ({ message: selectorOf('both', viaA) }),
  ),
  wire(
    'other-parent',
    'terminal-mismatch',
    'the selector is for the other cross-signed parent',
    ({ viaB }) => ({
      view: 'both',
      message: selectorOf('both', viaB),
    }),
  ),
  wire(
    'old-compiler',
    'terminal-mismatch',
    'the selector is from before a compiler change',
    async ({ world, profiles }) => {
      const rootPolicies = [{ root: world.pki.certificates.rootA.fingerprint, maxLeafDays: 398 }];
      Object.assign(profiles, await profilesOf(world, { compilerVersion: 2, rootPolicies }));
      return {};
    },
  ),
  wire(
    'revoked-beside-good',
    'revoked',
    'the selector names a revoked lineage, and a good one is sent too',
    async ({ world, viaA }) => {
      await world.publish({ revoked: [world.files.crossA] });
      return {
        view: 'both',
        chain: [world.pki.certificates.leaf, ...world.pki.intermediates],
        message: selectorOf('both', viaA),
      };
    },
  ),

  wire(
    'catalog-no-match',
    'no-matching-profile',
    "no catalog entry is for the client's profile",
    ({ profiles, selector }) => ({
      message: encodeCatalog([{ profile: profiles.beta, selector }]),
    }),
  ),
  wire(
    'catalog-two-matches',
    'ambiguous-catalog',
    "two catalog entries are for the client's profile",
    ({ profiles, selector }) => ({
      message: encodeCatalog([1, 2].map(() => ({ profile: profiles.alpha, selector }))),
    }),
  ),
  wire(
    'catalog-wrong-lineage',
    'terminal-mismatch',
    'the matching entry names another lineage',
    ({ profiles, viaB }) => ({
      message: encodeCatalog([{ profile: profiles.alpha, selector: selectorOf('alpha', viaB) }]),
    }),
  ),

  wire(
    'forged-leaf',
    'baseline-failed',
    "a valid selector over a leaf that its issuer's key did not sign",
    async (parts) => {
      const { server, issuer } = parts.world.pki;
      return withLeaf(parts, await certify(server, await newParty(issuer.name), { hosts: DEMO_HOSTS }));
    },
  ),
  wire(
    'borrowed-leaf',
    'baseline-failed',
    "an impostor's leaf signs the handshake, and the real one is sent after it",
    async ({ world }) => {
      const impostor = await newParty('localhost');
      const { leaf, issuing, crossA } = world.pki.certificates;
      return {
        key: impostor.privateKey,
        chain: [await certify(impostor, impostor, { hosts: DEMO_HOSTS }), issuing, crossA, leaf],
      };
    },
  ),
  wire('expired-leaf', 'baseline-failed', 'a valid selector over an expired leaf', async (parts) => {
    const { server, issuer } = parts.world.pki;
    return withLeaf(
      parts,
      await certify(server, issuer, { hosts: DEMO_HOSTS, notBefore: Date.now() - 100 * DAY }),
    );
  }),
  wire('wrong-host', 'baseline-failed', 'a valid selector over a leaf for another name', async (parts) => {
    return withLeaf(
      parts,
      await certify(parts.world.pki.server, parts.world.pki.issuer, { hosts: ['other.example'] }),
    );
  }),
  wire(
    'unseen-ca',
    'unknown-lineage',
    'a valid chain through a CA that the publisher has never seen',
    async ({ world }) => {
      const { server, crossSigned, certificates } = world.pki;
      const rogue = await newParty('Unseen CA');
      const lineage = [await certify(rogue, crossSigned), certificates.crossA, certificates.rootA];
      return {
        chain: [await certify(server, rogue, { hosts: DEMO_HOSTS }), ...lineage],
        message: selectorOf('alpha', lineage),
      };
    },
  ),
];

export const WIRE_MUST_WORK: readonly WireScenario[] = [
  wire('no-fault', 'accepted', 'none: the control for the faults above', () => ({})),
  wire('byte-at-a-time', 'accepted', 'each byte of the message comes in a record of its own', () => ({
    drip: 0,
  })),
  wire('replayed-selector', 'accepted', 'the selector was recorded two epochs ago', async ({ world }) => {
    await world.publish({ revoked: [world.files.crossB] });
    await world.publish();
    return {};
  }),
];
