import fs from 'node:fs';
import path from 'node:path';
import { InputError } from '../shared/base/errors.js';
import { makeFolder, writeNew } from '../shared/io/files.js';
import { type Certificate, pemOf } from './certificate.js';
import { certify, type KeyAlgorithm, newParty, type Party } from './mint.js';

export const DEMO_HOSTS = ['localhost', '127.0.0.1', '::1'];
export const DEMO_VIEWS = ['alpha', 'beta', 'both', 'direct'] as const;

export type DemoView = (typeof DEMO_VIEWS)[number];

/**
 * The paper's example PKI, in which CA X is cross-signed under two roots. On the right are the views that
 * trust each root.
 *
 *     leaf → Issuing CA → CA X → Root A               alpha, both
 *                              → Bridge CA → Root B   beta, both
 *                              (its own root)         direct
 */
export interface DemoPki {
  readonly server: Party;
  readonly issuer: Party;
  /** The name and key of CA X. */
  readonly crossSigned: Party;
  readonly certificates: Readonly<
    Record<'leaf' | 'issuing' | 'crossA' | 'crossB' | 'bridge' | 'rootA' | 'rootB' | 'rootX', Certificate>
  >;
  readonly intermediates: readonly Certificate[];
  readonly views: Readonly<Record<DemoView, readonly Certificate[]>>;
}

export interface DemoFiles {
  readonly key: string;
  readonly leaf: string;
  readonly intermediates: string;
  readonly crossA: string;
  readonly crossB: string;
  readonly views: Readonly<Record<string, string>>;
}

export async function mintDemoPki(algorithm: KeyAlgorithm = 'p256'): Promise<DemoPki> {
  const party = (name: string): Promise<Party> => newParty(name, algorithm);
  // The keys are generated in parallel, because RSA keys are slow to make.
  const [a, b, bridge, x, issuer, server] = await Promise.all([
    party('Root A'),
    party('Root B'),
    party('Bridge CA'),
    party('CA X'),
    party('Issuing CA'),
    party('localhost'),
  ]);
  const certificates = {
    leaf: await certify(server, issuer, { hosts: DEMO_HOSTS }),
    issuing: await certify(issuer, x, { pathLength: 0 }),
    crossA: await certify(x, a),
    crossB: await certify(x, bridge),
    bridge: await certify(bridge, b),
    rootA: await certify(a, a),
    rootB: await certify(b, b),
    rootX: await certify(x, x),
  };
  const { issuing, crossA, crossB, rootA, rootB, rootX } = certificates;
  return {
    server,
    issuer,
    crossSigned: x,
    certificates,
    intermediates: [issuing, crossA, crossB, certificates.bridge],
    views: { alpha: [rootA], beta: [rootB], both: [rootA, rootB], direct: [rootX] },
  };
}

/** Writes the leaf's key and every certificate. The CA keys are not kept. */
export function writeDemoPki(pki: DemoPki, folder: string): DemoFiles {
  const inFolder = (...names: string[]): string => path.join(folder, ...names);
  const files = {
    key: inFolder('leaf.key'),
    leaf: inFolder('leaf.pem'),
    intermediates: inFolder('intermediates.pem'),
    crossA: inFolder('cross-a.pem'),
    crossB: inFolder('cross-b.pem'),
    views: Object.fromEntries(DEMO_VIEWS.map((view) => [view, inFolder('roots', `${view}.pem`)])),
  };
  const contents = new Map([
    [files.key, pki.server.privateKey],
    [files.intermediates, pemOf(pki.intermediates)],
    [files.leaf, pki.certificates.leaf.toPem()],
    [files.crossA, pki.certificates.crossA.toPem()],
    [files.crossB, pki.certificates.crossB.toPem()],
    ...DEMO_VIEWS.map((view) => [files.views[view]!, pemOf(pki.views[view])] as const),
  ]);
  const existing = [...contents.keys()].find((file) => fs.existsSync(file));
  if (existing) throw new InputError(`${existing} already exists; choose another folder`);
  makeFolder(inFolder('roots'));
  for (const [file, content] of contents) writeNew(file, content, file === files.key ? 0o600 : 0o644);
  return files;
}
