import { readCertificates } from '../../../certs/files/certificates.js';
import {
  generatePublisherKey,
  readPublisherKey,
  readSigningKey,
} from '../../../certs/files/publisher-key.js';
import { findLeaf } from '../../../certs/find-leaf.js';
import type { KeyAlgorithm } from '../../../certs/mint.js';
import { leafStateOf } from '../../../certs/path/host.js';
import { POST_QUANTUM_MINTING } from '../../../certs/tls-support.js';
import { type InstalledState, openState } from '../../../client/installed-state.js';
import { sync } from '../../../client/store/sync.js';
import { choose } from '../../../origin/selection/choose.js';
import { loadSites } from '../../../origin/selection/sites.js';
import { InputError } from '../../../shared/base/errors.js';
import { catchUp } from '../../../shared/feed/catch-up.js';
import { FeedReader } from '../../../shared/feed/reader.js';
import { listViews, openFeed } from '../../../shared/io/feed-source.js';
import { encodeCatalog } from '../../../shared/wire/message.js';
import { answerOneByte } from '../servers.js';
import { World } from '../world.js';
import { compareSchemes, type Comparison } from './comparison.js';
import { measureModes, measureSeries, type ModeRow, type Series } from './handshakes.js';
import { publishDeepChain } from './deep-chain.js';
import { measureIntermediates } from './leaf-only.js';
import { crossover, PAPER_VIEWS, paperView } from './paper.js';
import { type LoadedView, measureView, type ViewFigures } from './view-figures.js';

export interface MeasureOptions {
  readonly feed?: string;
  readonly publisher?: string;
  /** Files that each hold a certificate chain. */
  readonly chain?: readonly string[];
  /** The private key for one of the chains, so that real handshakes with that chain can be measured. */
  readonly key?: string;
  readonly passphrase?: string | undefined;
  readonly algorithm?: KeyAlgorithm;
  readonly at?: Date;
}

/** What an origin with a saved chain would send a client of one view. */
interface ChainRow {
  readonly chain: string;
  readonly view: string;
  readonly verdict: string;
  readonly hint?: { readonly m: number; readonly closure: number; readonly certificates: number };
  readonly catalog: { readonly closure: number; readonly certificates: number };
  readonly leafBytes: number;
}

export interface Report extends Series, Comparison {
  readonly node: string;
  readonly modes: readonly ModeRow[];
  readonly views: readonly ViewFigures[];
  readonly chains: readonly ChainRow[];
  /** The crossover for each of the paper's views, computed from the paper's own sizes. */
  readonly paperCrossovers: Readonly<Record<string, number>>;
}

async function loadFeed(feed: string, publisherFile: string): Promise<LoadedView[]> {
  const source = openFeed(feed);
  const publisher = readPublisherKey(publisherFile);
  const views = await listViews(source);
  return Promise.all(
    views.map(async (view) => {
      const reader = new FeedReader(source, { publisher, view });
      const { verified } = await catchUp(reader, {});
      return { ...verified, intermediates: await measureIntermediates(reader, verified.state) };
    }),
  );
}

function measureChain(chain: string, views: readonly LoadedView[], options: MeasureOptions): ChainRow[] {
  const issuers = readCertificates(chain, options);
  const leaf = findLeaf(issuers);
  const bytesWith = (sent: typeof issuers): number =>
    [...new Set([leaf, ...sent])].reduce((sum, { der }) => sum + der.length, 0);
  const choices = views.map((verified) =>
    choose({ leaf, issuers }, { verified, newest: verified, held: [] }, options.at?.getTime() ?? Date.now()),
  );
  const offers = choices.flatMap(({ state, offer }) => (offer ? { profile: state.profile, ...offer } : []));
  const catalog = {
    closure: encodeCatalog(offers).length,
    certificates: bytesWith(offers.flatMap(({ candidate }) => candidate.lineage.slice(0, -1))),
  };
  return choices.map(({ state, offer, refusal }) => ({
    chain,
    view: state.view,
    verdict: refusal?.code ?? 'authorized',
    hint: offer && {
      m: (offer.selector.length - 8) / 48,
      closure: offer.selector.length,
      certificates: bytesWith(offer.candidate.lineage.slice(0, -1)),
    },
    catalog,
    leafBytes: leaf.der.length,
  }));
}

/** Measures real handshakes with the user's own key and chain, for each view that currently authorizes them. */
function measureSite(
  options: MeasureOptions,
  views: readonly LoadedView[],
  progress: (message: string) => void,
): Promise<ModeRow[]> {
  const { feed, publisher, key, chain, passphrase } = options;
  const settings = { feed: feed!, publisher: publisher!, key: key!, cert: chain!, passphrase };
  const { dnsNames, ipAddresses } = leafStateOf(loadSites(settings)[0]!.leaf);
  const name = dnsNames[0]?.replace('*', 'www') ?? ipAddresses.find(({ length }) => length === 4)?.join('.');
  if (!name)
    throw new InputError(
      `${key}: the leaf for this key has no DNS name or IPv4 address to connect to; leave out --key`,
    );
  return World.run(async (world) => {
    const { origin, port } = await world.origin({ onStream: answerOneByte }, settings);
    const rows: ModeRow[] = [];
    // The origin lists each view's current profile before the view's earlier profiles.
    const current = origin.profiles.filter(
      (status, i, all) => all.findIndex(({ view }) => view === status.view) === i,
    );
    for (const { view, authorized, reason, message } of current) {
      if (!authorized) {
        progress(`skipping view "${view}", which refuses your chain: ${reason}: ${message}`);
        continue;
      }
      const client = async (intermediates: boolean): Promise<InstalledState> => {
        const state = world.path(`state-${intermediates}`, view);
        await sync({ ...settings, view, state, intermediates });
        return openState(state);
      };
      const hasIntermediates = views.some(({ state, intermediates }) => state.view === view && intermediates);
      const ordinary = await client(false);
      const leafOnly = hasIntermediates ? await client(true) : undefined;
      rows.push(...(await measureModes(`your site, ${view}`, port, name, { ordinary, leafOnly })));
    }
    return rows;
  });
}

export async function measure(options: MeasureOptions, progress: (message: string) => void): Promise<Report> {
  const { feed, publisher, chain = [] } = options;
  if (!feed !== !publisher || (chain.length > 0 && !feed) || (options.key && chain.length === 0)) {
    throw new InputError('--feed and --publisher go together, --chain needs them, and --key needs --chain');
  }
  let loadedViews = feed ? await loadFeed(feed, publisher!) : undefined;
  const chains = chain.flatMap((file) => measureChain(file, loadedViews!, options));
  const modes = options.key ? await measureSite(options, loadedViews!, progress) : [];
  const series: Series[] = [];
  let comparison: Comparison | undefined;

  const all: KeyAlgorithm[] = ['p256', 'rsa2048', ...(POST_QUANTUM_MINTING ? (['ml-dsa-44'] as const) : [])];
  if (!POST_QUANTUM_MINTING && !options.algorithm)
    progress('leaving out ML-DSA-44 certificates, which need Node 24');
  for (const algorithm of options.algorithm ? [options.algorithm] : all) {
    progress(`measuring handshakes with ${algorithm} keys`);
    await World.run(async (world) => {
      const keys = world.pki.certificates.leaf.publicKey.description;
      await world.publish();
      loadedViews ??= await loadFeed(world.feed, world.publisher.publicKey);
      const { port } = await world.origin({ onStream: answerOneByte });
      const ordinary = await world.client('alpha');
      const leafOnly = await world.client('alpha', { intermediates: true });
      modes.push(...(await measureModes(keys, port, 'localhost', { ordinary, leafOnly })));

      const deepChain = await publishDeepChain(world, algorithm);
      series.push(await measureSeries(world, deepChain, keys));
      comparison ??= await compareSchemes(world, deepChain);
    }, algorithm);
  }

  const key = readSigningKey(generatePublisherKey().privateKey);
  return {
    node: process.versions.node,
    modes,
    depths: series.flatMap(({ depths }) => depths),
    catalogs: series.flatMap(({ catalogs }) => catalogs),
    leafOnly: series.flatMap(({ leafOnly }) => leafOnly),
    ...comparison!,
    views: loadedViews!.map((view) => measureView(view, key)),
    chains,
    paperCrossovers: Object.fromEntries(
      [...PAPER_VIEWS.keys()].map((view) => [view, crossover(paperView(view)!)]),
    ),
  };
}
