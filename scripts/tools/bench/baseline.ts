import { X509Certificate } from 'node:crypto';
import path from 'node:path';
import * as pkijs from 'pkijs';
import { readCertificates } from '../../../certs/files/certificates.js';
import { anchorsOf } from '../../../certs/path/build.js';
import { parseHost } from '../../../certs/path/host.js';
import { Baseline } from '../../../client/baseline/baseline.js';
import { type Benchmark, compare, interleave, milliseconds } from './harness.js';
import { REAL_TIME, realChains } from './real-data.js';

/** Compares baseline validation of real chains with node:crypto's signature checks, and with PKI.js alone. */
export const baseline: Benchmark = async (data) => {
  const at = REAL_TIME.getTime();
  const rootsFile = path.join(data, 'roots', 'chrome.pem');
  const anchors = anchorsOf(readCertificates(rootsFile));
  const warm = new Baseline(anchors);
  const cases = await Promise.all(
    realChains(data).map(async ({ host, chain }) => {
      const request = { chain, host: parseHost(host), at };
      const ders = (await warm.validate(request))[0]!.path.map(({ der }) => der);
      const rootKey = new X509Certificate(ders.at(-1)!).publicKey;
      return { request, ders, below: ders.slice(0, -1), rootKey };
    }),
  );
  const each = async (work: (one: (typeof cases)[number]) => unknown): Promise<number> =>
    (await milliseconds(async () => {
      for (const one of cases) await work(one);
    })) / cases.length;

  const parse = (der: Buffer): pkijs.Certificate => pkijs.Certificate.fromBER(new Uint8Array(der));
  let unusedDepth = 100;
  const { peer, bare, newLeaf, allNew } = await interleave(
    15,
    {
      // node:crypto only verifies signatures along a known path, whose root is parsed beforehand.
      peer: () =>
        each(({ below, rootKey }) => {
          const chain = below.map((der) => new X509Certificate(der));
          if (!chain.every((certificate, i) => certificate.verify(chain[i + 1]?.publicKey ?? rootKey)))
            throw new Error('node:crypto cannot verify a chain from real-chains.json');
        }),
      // PKI.js gets its fastest case: only the certificates of the path, and no other root.
      bare: () =>
        each(async ({ ders }) => {
          const [root, ...certs] = ders.map(parse).reverse();
          const engine = new pkijs.CertificateChainValidationEngine({
            trustedCerts: [root!],
            certs,
            checkDate: REAL_TIME,
          });
          if (!(await engine.verify()).result)
            throw new Error('PKI.js refuses a chain from real-chains.json');
        }),
      // Changing the depth limit bypasses the cache of results, so the leaf is parsed and checked again.
      newLeaf: () => each(({ request }) => warm.validate({ ...request, maxDepth: unusedDepth++ })),
      // The roots are read again, outside the timing, so that nothing about them is cached either.
      allNew: async () => {
        let total = 0;
        for (const { request } of cases) {
          const cold = new Baseline(anchorsOf(readCertificates(rootsFile)));
          total += await milliseconds(() => cold.validate(request));
        }
        return total / cases.length;
      },
    },
    3,
  );
  return [
    compare('Baseline validation of a new leaf, against node:crypto', newLeaf, peer, 'ms', { atMost: 2 }),
    compare('Baseline validation of an all-new chain, against node:crypto', allNew, peer, 'ms'),
    compare('Baseline validation of an all-new chain, against PKI.js', allNew, bare, 'ms', { atMost: 1 }),
  ];
};
