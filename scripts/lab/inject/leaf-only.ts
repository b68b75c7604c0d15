import fs from 'node:fs';
import type { Certificate } from '../../../certs/certificate.js';
import { certify, newParty, type Party } from '../../../certs/mint.js';
import { encodeIntermediates, parseIntermediates } from '../../../shared/feed/intermediates.js';
import { listFolder, readFile } from '../../../shared/io/files.js';
import type { World } from '../world.js';
import { observe } from './observe.js';
import { type Outcome, type RunScenario, type Scenario, scenario } from './scenario.js';
import { selectorOf, wire } from './warm-path.js';

/** What a file of intermediates is replaced with; nothing if it is withheld. */
type Spoil = (honest: Buffer[], foreign: Certificate) => Uint8Array[] | undefined;

async function newAuthority(
  { pki }: World,
  name: string,
): Promise<{ party: Party; certificate: Certificate }> {
  const party = await newParty(name, 'p256');
  return { party, certificate: await certify(party, pki.issuer) };
}

/** The client holds epoch 1 with its intermediates, and epoch 2 adds a CA. */
function spoiled(name: string, expected: Outcome, fault: string, spoil: Spoil): RunScenario {
  return scenario(name, expected, fault, async (world) => {
    await world.publish();
    await world.sync('alpha', 'alpha', world.feed, true);
    const added = await newAuthority(world, 'Added CA');
    const foreign = await newAuthority(world, 'Foreign CA');
    await world.publish({
      certs: [world.files.intermediates, world.write('added.pem', added.certificate.toPem())],
    });
    for (const each of listFolder(world.path('feed', 'alpha')).filter((file) =>
      file.startsWith('intermediates-'),
    )) {
      const file = world.path('feed', 'alpha', each);
      const content = spoil(parseIntermediates(readFile(file)), foreign.certificate);
      if (content) fs.writeFileSync(file, encodeIntermediates(content));
      else fs.rmSync(file);
    }
    return observe(world.stateFolder('alpha'), () => world.sync('alpha'));
  });
}

export const LEAF_ONLY: readonly Scenario[] = [
  wire(
    'leaf-only',
    'accepted',
    'none: a lone leaf, for a client that holds the intermediates',
    ({ world }) => ({
      chain: [world.pki.certificates.leaf],
      intermediates: true,
    }),
  ),
  wire('lone-leaf-unasked', 'baseline-failed', 'a lone leaf, for a client that holds none', ({ world }) => ({
    chain: [world.pki.certificates.leaf],
  })),
  wire(
    'lone-leaf-revoked',
    'revoked',
    'a lone leaf, whose installed lineage is revoked',
    async ({ world }) => {
      await world.publish({ revoked: [world.files.crossA] });
      return { chain: [world.pki.certificates.leaf], intermediates: true };
    },
  ),
  wire(
    'lone-leaf-behind',
    'unknown-lineage',
    'a lone leaf, of a CA that the client has not synced',
    async ({ world, viaA }) => {
      const { party, certificate } = await newAuthority(world, 'Newer CA');
      const leaf = await certify(world.pki.server, party, { hosts: ['localhost'] });
      return { chain: [leaf], message: selectorOf('alpha', [certificate, ...viaA]), intermediates: true };
    },
  ),
  wire(
    'lone-leaf-forged',
    'baseline-failed',
    "a lone leaf, signed by another key in an installed CA's name",
    async ({ world }) => {
      const forger = await newParty(world.pki.certificates.issuing.name, 'p256');
      return {
        chain: [await certify(world.pki.server, forger, { hosts: ['localhost'] })],
        intermediates: true,
      };
    },
  ),
  spoiled('missing-intermediate', 'root-mismatch', 'the files of intermediates each lack one', (honest) =>
    honest.slice(1),
  ),
  spoiled(
    'altered-intermediate',
    'root-mismatch',
    'a byte of an intermediate is changed',
    ([first, ...rest]) => [first!.with(20, first![20]! ^ 1), ...rest],
  ),
  spoiled(
    'foreign-intermediate',
    'root-mismatch',
    'a valid CA that the state does not name is added',
    (honest, { der }) => [...honest, der],
  ),
  spoiled('withheld-intermediates', 'bad-input', 'the feed has no files of intermediates', () => undefined),
];
