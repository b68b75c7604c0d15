import { DEMO_VIEWS } from '../../../../certs/demo-pki.js';
import { InputError } from '../../../../shared/base/errors.js';
import { count, quoted } from '../../../../shared/base/text.js';
import { type FaultName, FAULTS } from './faults.js';
import { CLIENTS, EDGES, edgeTitle, type Node, NODES } from './pki.js';
import { DEMO_MODES, type Session } from './session.js';

/** How far the clock may move. The demo's certificates are valid from yesterday, and its leaf for 90 days. */
const DAYS = { min: -1, max: 80 };

export const CLOCK_STEPS = { '-1': '−1 day', '1': '+1 day', '8': '+8 days' };

/** Changes the session, and returns a sentence that tells the user what happened. */
type Action = (session: Session, target: string) => Promise<string> | string;

function oneOf<T extends string>(choices: readonly T[], given: string): T {
  if (choices.includes(given as T)) return given as T;
  throw new InputError(`${quoted(given)} is not one of ${choices.join(', ')}`);
}

function revoking(isRevoked: boolean): Action {
  return async (session, target) => {
    const node = oneOf(Object.keys(NODES) as Node[], target);
    const files = [session.world.write(`${node}.pem`, session.world.pki.certificates[node].toPem())];
    await session.update({ [isRevoked ? (node === 'leaf' ? 'leafStatus' : 'revoked') : 'lift']: files });
    session.revoked[isRevoked ? 'add' : 'delete'](node);
    return `The publisher ${isRevoked ? 'revoked' : 'lifted the revocation of'} ${node === 'leaf' ? 'the leaf' : NODES[node].title}.`;
  };
}

function denying(isDenied: boolean): Action {
  return async (session, target) => {
    session.denied[isDenied ? 'add' : 'delete'](oneOf([...EDGES.keys()], target));
    await session.update();
    return `The publisher's policy now ${isDenied ? 'denies' : 'allows'} ${edgeTitle(EDGES.get(target)!)}.`;
  };
}

function holding(isHeld: boolean): Action {
  return async (session, target) => {
    const view = oneOf(DEMO_VIEWS, target);
    session.clients.get(view)!.isHeld = isHeld;
    if (!isHeld) await session.sync(view);
    return isHeld ? `Client “${view}” no longer gets updates.` : `Client “${view}” follows the feed again.`;
  };
}

const ACTIONS = {
  revoke: revoking(true),
  lift: revoking(false),
  deny: denying(true),
  allow: denying(false),
  hold: holding(true),
  follow: holding(false),
  async sync(session, target) {
    await session.sync(oneOf(DEMO_VIEWS, target));
    return `Client “${target}” synced.`;
  },
  async clock(session, target) {
    const step = Number(oneOf(Object.keys(CLOCK_STEPS), target));
    if (session.days + step < DAYS.min || session.days + step > DAYS.max)
      return `The clock must stay between day ${DAYS.min} and day ${DAYS.max}, so that the certificates are valid.`;
    session.days += step;
    if (step < 0) return "The clients' clock went back a day.";
    await session.update();
    return `${count(step, 'day')} passed, and the publisher renewed its state.`;
  },
  mode(session, target) {
    session.mode = oneOf(DEMO_MODES, target);
    return `LR+ clients now connect in ${target} mode.`;
  },
  fault(session, target) {
    session.fault = target === 'none' ? undefined : oneOf(Object.keys(FAULTS) as FaultName[], target);
    return session.fault
      ? `Clients now connect to a faulty origin. Fault: ${FAULTS[session.fault].title}.`
      : 'Clients now connect to the honest origin.';
  },
} satisfies Record<string, Action>;

/** Runs the action `NAME:TARGET`, and reconnects every client. The action `show` only selects a client. */
export async function act(session: Session, action: string): Promise<void> {
  const [name = '', target = ''] = action.split(':');
  if (name === 'show') {
    session.chosen = oneOf(CLIENTS, target);
    return;
  }
  const run: Action = ACTIONS[oneOf(Object.keys(ACTIONS) as (keyof typeof ACTIONS)[], name)];
  session.updates.clear();
  session.events.length = 0;
  const summary = await run(session, target);
  await session.connectAll();
  session.lastAction = summary;
}
