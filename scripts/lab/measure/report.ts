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
import { FeedReader, type VerifiedState } from '../../../shared/feed/catch-up.js';
import { listViews, openFeed } from '../../../shared/io/feed-source.js';
import { encodeCatalog } from '../../../shared/wire/message.js';
import { World } from '../world.js';
import { compareSchemes, type Comparison } from './comparison.js';
import { measureModes, measureSeries, type ModeRow, type SeriesRow } from './handshakes.js';
import { publishLadder } from './deep-chain.js';
import { type LeafOnlyRow, measureIntermediates } from './leaf-only.js';
import { crossover, paperCosts } from './lifecycle.js';
import { PAPER_VIEWS } from './paper.js';
import { type LoadedView, measureView, type ViewFigures } from './view-figures.js';
import { ANSWER_ONE_BYTE } from './wire-bytes.js';

export interface MeasureOptions {
  readonly feed?: string;
  readonly publisher?: string;
  /** Saved chains, each a file. */
  readonly chain?: readonly string[];
  /** The key of one of those chains, which allows real handshakes with it. */
  readonly key?: string;
  readonly passphrase?: string | undefined;
  readonly algorithm?: KeyAlgorithm;
  readonly at?: Date;
}

/** What an origin with a saved chain would send a client of one view. */
export interface ChainRow {
  readonly chain: string;
  readonly view: string;
  readonly verdict: string;
  readonly hint?: { readonly m: number; readonly closure: number; readonly certificates: number };
  readonly catalog: { readonly closure: number; readonly certificates: number };
  readonly leafBytes: number;
}

export interface Report extends Comparison {
  readonly node: string;
  readonly modes: readonly ModeRow[];
  readonly depths: readonly SeriesRow[];
  readonly catalogs: readonly SeriesRow[];
  readonly leafOnly: readonly LeafOnlyRow[];
  readonly views: readonly ViewFigures[];
  readonly chains: readonly ChainRow[];
  /** The lifecycle model on the paper's own inputs. */
  readonly paperCrossovers: Readonly<Record<string, number>>;
}

async function loadFeed(feed: string, publisherFile: string): Promise<LoadedView[]> {
  const source = openFeed(feed);
  const publisher = readPublisherKey(publisherFile);
  const views = await listViews(source);
  return Promise.all(
    views.map(async (view) => {
      const reader = new FeedReader(source, { publisher, view });
      const { verified } = await reader.catchUp({});
      return { ...verified, intermediates: await measureIntermediates(reader, verified.state) };
    }),
  );
}

function measureChain(
  chain: string,
  verifiedStates: readonly VerifiedState[],
  options: MeasureOptions,
): ChainRow[] {
  const issuers = readCertificates(chain, options);
  const leaf = findLeaf(issuers);
  const bytesWith = (sent: typeof issuers): number =>
    [...new Set([leaf, ...sent])].reduce((sum, { der }) => sum + der.length, 0);
  const choices = verifiedStates.map((verified) =>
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

/** Real handshakes with the user's own site, for each view that authorizes it now. */
function measureSite(
  options: MeasureOptions,
  views: readonly LoadedView[],
  progress: (message: string) => void,
): Promise<ModeRow[]> {
  const { feed, publisher, key, chain, passphrase } = options;
  const settings = { feed: feed!, publisher: publisher!, key: key!, cert: chain!, passphrase };
  const { dnsNames, ipAddresses } = leafStateOf(loadSites(settings)[0]!.leaf);
  const name = dnsNames[0]?.replace('*', 'www') ?? ipAddresses.find(({ length }) => length === 4)?.join('.');
  if (!name) throw new InputError(`${key}: its leaf has no DNS name or IPv4 address to connect to`);
  return World.run(async (world) => {
    const { origin, port } = await world.origin(ANSWER_ONE_BYTE, settings);
    const rows: ModeRow[] = [];
    // A view's current profile comes before its earlier ones.
    const current = origin.profiles.filter(
      (status, i, all) => all.findIndex(({ view }) => view === status.view) === i,
    );
    for (const { view, authorized, reason, message } of current) {
      if (!authorized) {
        progress(
          `no handshakes with your site for view "${view}", which refuses it now: ${reason}: ${message}`,
        );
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
      rows.push(...(await measureModes(`your site, ${view}`, port, ordinary, leafOnly, name)));
    }
    return rows;
  });
}

export async function measure(options: MeasureOptions, progress: (message: string) => void): Promise<Report> {
  const { feed, publisher, chain = [] } = options;
  if (!feed !== !publisher || (chain.length > 0 && !feed) || (options.key && chain.length === 0)) {
    throw new InputError('--feed and --publisher go together, --chain needs them, and --key needs --chain');
  }
  let verifiedStates = feed ? await loadFeed(feed, publisher!) : undefined;
  const chains = chain.flatMap((file) => measureChain(file, verifiedStates!, options));
  const modes = options.key ? await measureSite(options, verifiedStates!, progress) : [];
  const depths: SeriesRow[] = [];
  const catalogs: SeriesRow[] = [];
  const leafOnly: LeafOnlyRow[] = [];
  let comparison: Comparison | undefined;

  const all: KeyAlgorithm[] = ['p256', 'rsa2048', ...(POST_QUANTUM_MINTING ? (['ml-dsa-44'] as const) : [])];
  if (!POST_QUANTUM_MINTING && !options.algorithm)
    progress('leaving out ML-DSA-44 certificates, which need Node 24');
  for (const algorithm of options.algorithm ? [options.algorithm] : all) {
    progress(`counting handshakes with ${algorithm} keys`);
    await World.run(async (world) => {
      const keys = world.pki.certificates.leaf.publicKey.description;
      await world.publish();
      verifiedStates ??= await loadFeed(world.feed, world.publisher.publicKey);
      const { port } = await world.origin(ANSWER_ONE_BYTE);
      const clients = [
        await world.client('alpha'),
        await world.client('alpha', { intermediates: true }),
      ] as const;
      modes.push(...(await measureModes(keys, port, ...clients, 'localhost')));

      const ladder = await publishLadder(world, algorithm);
      const series = await measureSeries(world, ladder, keys);
      depths.push(...series.depths);
      catalogs.push(...series.catalogs);
      leafOnly.push(...series.leafOnly);
      comparison ??= await compareSchemes(world, ladder);
    }, algorithm);
  }

  const key = readSigningKey(generatePublisherKey().privateKey);
  const views = verifiedStates!.map((verified) => measureView(verified, key));
  const paperCrossovers = Object.fromEntries(
    [...PAPER_VIEWS.keys()].map((view) => [view, crossover(paperCosts(view)!)]),
  );
  return {
    node: process.versions.node,
    modes,
    depths,
    catalogs,
    leafOnly,
    ...comparison!,
    views,
    chains,
    paperCrossovers,
  };
}
