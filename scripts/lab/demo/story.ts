import { sha256 } from '../../../certs/certificate.js';
import { DEMO_VIEWS } from '../../../certs/demo-pki.js';
import { openState } from '../../../client/installed-state.js';
import { sync } from '../../../client/store/sync.js';
import type { Mode } from '../../../client/verify/verdict.js';
import type { OriginEvent } from '../../../origin/events.js';
import { DAY } from '../../../shared/base/limits.js';
import { answerOneByte } from '../servers.js';
import { wiretap } from '../wiretap.js';
import type { World } from '../world.js';
import { startTrace, type Visit, visit, visitPlainly } from './visit.js';

/** The results of the terminal demo, which are also its JSON output. */
export interface Story {
  readonly keys: string;
  readonly before: readonly Visit[];
  /** The same clients in hint mode, with their views' intermediates installed. */
  readonly leafOnly: readonly Visit[];
  readonly deltaBytes: number;
  /** SHA-256 of the selector that client alpha received, before and after the revocation. */
  readonly selectors: readonly [string, string];
  readonly after: readonly Visit[];
  readonly switched: readonly OriginEvent[];
  /** A client that missed the update connects twice: now, and after its horizon. */
  readonly stale: readonly [Visit, Visit];
  /** After the revocation, a client of a second publisher, which trusts Root A and revokes nothing. */
  readonly secondPublisher: readonly [hint: Visit, catalog: Visit];
}

/** Runs the demo over loopback sockets, and returns the results. */
export async function runStory(world: World): Promise<Story> {
  await world.publish();
  const secondKey = world.key('second');
  const second = { feed: world.path('second-feed'), publisher: secondKey.publicKey };
  const gammaRoots = world.files.views['alpha']!;
  await world.publish({ key: secondKey.privateKey, feed: second.feed, views: { gamma: gammaRoots } });
  await sync({ ...second, view: 'gamma', state: world.stateFolder('gamma') });
  const gamma = await openState(world.stateFolder('gamma'));
  const events: OriginEvent[] = [];
  const { origin, port } = await world.origin(
    { onStream: answerOneByte },
    {
      feed: [world.feed, second.feed],
      publisher: [world.publisher.publicKey, second.publisher],
      onEvent: (event) => events.push(event),
    },
  );
  const tap = await wiretap(port);
  world.onClose(tap.close);
  const clients = await Promise.all(DEMO_VIEWS.map((view) => world.client(view)));
  const stale = await world.client('alpha', { name: 'stale' });
  const round = async (modes: readonly Mode[]): Promise<Visit[]> => {
    const visits: Visit[] = [];
    for (const state of clients) for (const mode of modes) visits.push(await visit(tap, state, mode));
    return [...visits, await visitPlainly(tap, world)];
  };
  const alphaTrace = startTrace(clients[DEMO_VIEWS.indexOf('alpha')]!);

  const before = await round(['hint', 'catalog']);
  const selectorBefore = sha256(alphaTrace.selector!);
  const leafOnly: Visit[] = [];
  for (const view of DEMO_VIEWS)
    leafOnly.push(await visit(tap, await world.client(view, { intermediates: true }), 'hint'));
  const { views } = await world.publish({ revoked: [world.files.crossA] });
  for (const state of clients) await state.sync({ feed: world.feed });
  await origin.refresh();
  const after = await round(['hint']);
  const selectorAfter = sha256(alphaTrace.selector!);
  const later = await openState(world.stateFolder('stale'), { now: () => Date.now() + 8 * DAY });

  return {
    keys: world.pki.certificates.leaf.publicKey.description,
    before,
    leafOnly,
    deltaBytes: views['alpha']!.deltaBytes,
    selectors: [selectorBefore, selectorAfter],
    after,
    switched: events.filter(({ event }) => event === 'lineage-switched'),
    stale: [await visit(tap, stale, 'hint'), await visit(tap, later, 'hint')],
    secondPublisher: [await visit(tap, gamma, 'hint'), await visit(tap, gamma, 'catalog')],
  };
}
