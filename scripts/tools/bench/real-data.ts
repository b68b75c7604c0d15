import fs from 'node:fs';
import path from 'node:path';
import { readCertificates } from '../../../certs/files/certificates.js';
import type { PublishOptions } from '../../../publisher/settings.js';

export const REAL_VIEWS = ['apple', 'chrome', 'microsoft', 'mozilla'];
export const REAL_TIME = new Date('2026-07-08T12:00:00Z');

interface RealChain {
  readonly host: string;
  readonly pem: string;
  readonly chain: readonly Buffer[];
}

/** Returns the options that publish the real WebPKI from the folder `data`, which docs/guides/development.md describes. */
export function realSources(
  data: string,
  views = REAL_VIEWS,
): Pick<PublishOptions, 'views' | 'at'> & Record<'certs' | 'revoked', string[]> {
  return {
    views: Object.fromEntries(views.map((view) => [view, path.join(data, 'roots', `${view}.pem`)])),
    certs: [path.join(data, 'ccadb')],
    revoked: [path.join(data, 'revocations', 'onecrl.json')],
    at: REAL_TIME,
  };
}

/** Returns the real server chains that Chrome's view accepts. */
export function realChains(data: string): RealChain[] {
  type File = { chains: { host: string; chain: string; expected: Record<string, string> }[] };
  const file = path.join(data, 'conformance', 'real-chains.json');
  const { chains } = JSON.parse(fs.readFileSync(file, 'utf8')) as File;
  return chains
    .filter(({ expected }) => expected['chrome'] === 'accept')
    .map(({ host, chain }) => ({ host, pem: chain, chain: readCertificates(chain).map(({ der }) => der) }));
}
