import fs from 'node:fs';
import type { Certificate } from '../../../certs/certificate.js';
import { certify, newParty } from '../../../certs/mint.js';
import { encodeIntermediates, parseIntermediates } from '../../../shared/attachments/intermediates.js';
import { listFolder, readFile } from '../../../shared/io/files.js';
import { observe } from './observe.js';
import { type Scenario, scenarioBuilder } from './scenario.js';
import { selectorOf, wire } from './warm-path.js';

// Scenarios for clients that install their view's intermediates, so that an origin can send only its leaf.

/** Returns the certificates that replace one file of intermediates, or undefined to delete the file. */
type Tamper = (honest: Buffer[], unlisted: Certificate) => Uint8Array[] | undefined;

/** Declares a scenario in which epoch 2 adds a CA, and the client syncs to it from a feed that was tampered with. */
const tampered = scenarioBuilder(async (world, tamper: Tamper) => {
  await world.publish();
  await world.sync('alpha', 'alpha', world.feed, true);
  const added = await certify(await newParty('Added CA'), world.pki.issuer);
  const unlisted = await certify(await newParty('Foreign CA'), world.pki.issuer);
  await world.publish({ certs: [world.files.intermediates, world.write('added.pem', added.toPem())] });
  for (const name of listFolder(world.path('feed', 'alpha'))) {
    if (!name.startsWith('intermediates-')) continue;
    const file = world.path('feed', 'alpha', name);
    const content = tamper(parseIntermediates(readFile(file)), unlisted);
    if (content) fs.writeFileSync(file, encodeIntermediates(content));
    else fs.rmSync(file);
  }
  return observe(world.stateFolder('alpha'), () => world.sync('alpha'));
});

export const LEAF_ONLY: readonly Scenario[] = [
  wire(
    'leaf-only',
    'accepted',
    'no fault: only the leaf is sent, and the client has the intermediates installed',
    ({ leaf }) => ({ chain: [leaf], intermediates: true }),
  ),
  wire(
    'lone-leaf-unasked',
    'baseline-failed',
    'only the leaf is sent, but the client has no intermediates installed',
    ({ leaf }) => ({ chain: [leaf] }),
  ),
  wire(
    'lone-leaf-revoked',
    'revoked',
    'only the leaf is sent, and a CA in its installed lineage is revoked',
    async ({ world, leaf }) => {
      await world.publish({ revoked: [world.files.crossA] });
      return { chain: [leaf], intermediates: true };
    },
  ),
  wire(
    'lone-leaf-behind',
    'unknown-lineage',
    "only the leaf is sent, and its issuer is newer than the client's state",
    async ({ world: { pki }, viaA }) => {
      const issuer = await newParty('Newer CA');
      const message = selectorOf('alpha', [await certify(issuer, pki.issuer), ...viaA]);
      const leaf = await certify(pki.server, issuer, { hosts: ['localhost'] });
      return { chain: [leaf], message, intermediates: true };
    },
  ),
  wire('lone-leaf-forged', 'baseline-failed', 'only a leaf is sent, and it is forged', async ({ world }) => {
    const forger = await newParty(world.pki.certificates.issuing.name);
    const leaf = await certify(world.pki.server, forger, { hosts: ['localhost'] });
    return { chain: [leaf], intermediates: true };
  }),
  tampered('missing-intermediate', 'root-mismatch', 'each file of intermediates is missing a CA', (honest) =>
    honest.slice(1),
  ),
  tampered('altered-intermediate', 'root-mismatch', 'one bit of an intermediate is flipped', (honest) =>
    honest.map((der, i) => (i === 0 ? der.with(20, der[20]! ^ 1) : der)),
  ),
  tampered(
    'foreign-intermediate',
    'root-mismatch',
    'each file of intermediates has an extra CA that is not in the signed state',
    (honest, unlisted) => [...honest, unlisted.der],
  ),
  tampered('withheld-intermediates', 'bad-input', 'the feed has no files of intermediates', () => undefined),
];
