import { groupBy } from '../../../../certs/certificate.js';
import { count, grouped } from '../../../../shared/base/text.js';
import { formatDate } from '../../../../shared/base/time.js';
import { CLOCK_STEPS } from './actions.js';
import { clientsOf } from './clients.js';
import { detailsOf } from './details.js';
import { FAULTS } from './faults.js';
import { graphOf } from './graph.js';
import { button, type Html, markup } from './html.js';
import { titleOf } from './pki.js';
import { DEMO_MODES, type Session } from './session.js';

function costOf({ updates }: Session): string[] {
  return [...groupBy([...updates.values()], ({ via }) => via)].map(([via, group]) => {
    const sizes = group.map(({ bytes }) => bytes);
    const least = grouped(Math.min(...sizes));
    const most = grouped(Math.max(...sizes));
    const who = group.length === 1 ? group[0]!.view : count(group.length, 'client');
    return `${who} ${via === 'none' ? 'found nothing new' : `installed a ${via}`}: ${least === most ? least : `${least} to ${most}`} bytes.`;
  });
}

/** Says which clients are refused after the last action, how the origin reacted, and how many bytes were synced. */
function summaryOf(session: Session): Html {
  const refused = [...session.connections].flatMap(([name, { accepted }]) => (accepted ? [] : titleOf(name)));
  const moves = session.events.map((event) =>
    event.event === 'lineage-switched'
      ? `The origin switched client “${event.view}” to ${event.lineage?.at(-1)}.`
      : 'The origin has no other leaf to serve.',
  );
  const verdicts = refused.length > 0 ? `Refused: ${refused.join(', ')}.` : 'Every connection is accepted.';
  return markup`${session.lastAction} <b>${verdicts}</b> ${[...new Set(moves), ...costOf(session)].join(' ')}`;
}

function controlsOf(session: Session): Html {
  const modes = DEMO_MODES.map((mode) =>
    button(`mode-${mode}`, `mode:${mode}`, mode, { pressed: mode === session.mode }),
  );
  const steps = Object.entries(CLOCK_STEPS).sort(([a], [b]) => Number(a) - Number(b));
  const faults = Object.entries(FAULTS).map(
    ([name, { title }]) =>
      markup`<option value="${name}" ${name === session.fault && 'selected'}>${title}</option>`,
  );
  return markup`<div class="controls">
    <fieldset><legend>Mode</legend>${modes}</fieldset>
    <fieldset><legend>Clock: ${formatDate(session.now())}, day ${session.days}</legend>
      ${steps.map(([days, text]) => button(`clock${days}`, `clock:${days}`, text))}</fieldset>
    <fieldset><legend><label for="fault">Wire fault</label></legend>
      <select id="fault" name="fault"><option value="none">None</option>${faults}</select>${button('inject', 'fault', 'Apply')}</fieldset>
    ${button('reset', 'reset', 'Reset')}</div>`;
}

/** The page is a single form, so it also works without JavaScript. */
export function pageOf(session: Session, token: string): string {
  const { chosen, world } = session;
  return markup`<!doctype html><html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1"><title>lrplus: LR+ on real TLS</title>
<link rel="icon" href="data:,"><link rel="stylesheet" href="/page.css"><script type="module" src="/page.js"></script></head>
<body><form method="post" action="/" autocomplete="off"><input type="hidden" name="token" value="${token}">
<header id="top"><div><h1>LR+ on real TLS</h1><p class="quiet">One origin, five clients, real sockets. Keys: ${world.pki.certificates.leaf.publicKey.description}.</p></div>
  ${controlsOf(session)}</header>
<p id="summary" role="status">${summaryOf(session)}</p>
<main id="main">
  <section><h2>Certificates and lineages, epoch ${session.epoch}</h2>${graphOf(session)}</section>
  <section><h2>Clients: choose one to see its connection</h2>${clientsOf(session)}</section>
  <section id="details"><h2>The connection of ${titleOf(chosen)}</h2>${detailsOf(session)}</section>
</main></form></body></html>`.markup;
}
