import { grouped } from '../../../../shared/base/text.js';
import { keyOf } from './graph.js';
import { button, type Html, markup } from './html.js';
import { type ClientName, CLIENTS, titleOf, TRUSTS } from './pki.js';
import type { Connection, Session } from './session.js';

/** A bar for the bytes that the origin sent. Its dark end is the LR+ message. */
function barOf({ wireBytes, trace: { messageBytes }, mode }: Connection, longest: number): Html {
  const total = (100 * wireBytes) / longest;
  const message = (100 * messageBytes) / longest;
  return markup`<div class="bytes"><svg viewBox="0 0 100 1" preserveAspectRatio="none" aria-hidden="true">
    <rect width="${total}" height="1"/><rect class="message" x="${total - message}" width="${message}" height="1"/></svg>
    <span>${grouped(wireBytes)} bytes${messageBytes > 0 && `, ${mode === 'catalog' ? mode : 'selector'} ${grouped(messageBytes)}`}</span></div>`;
}

function syncingOf(session: Session, name: ClientName): Html | false {
  if (name === 'plain') return false;
  const { isHeld } = session.clients.get(name)!;
  const action = isHeld ? 'follow' : 'hold';
  const text = isHeld ? 'Release' : 'Hold back';
  return markup`<span class="syncing">${isHeld && markup`<b>held</b> at `}epoch ${session.stateOf(name).epoch}
    ${button(`hold-${name}`, `${action}:${name}`, text, { label: `${text} ${name}` })}
    ${button(`sync-${name}`, `sync:${name}`, 'Sync', { label: `Sync ${name}` })}</span>`;
}

export function clientsOf(session: Session): Html {
  const longest = Math.max(1, ...[...session.connections.values()].map(({ wireBytes }) => wireBytes));
  const items = CLIENTS.map((name) => {
    const connection = session.connections.get(name)!;
    const { accepted, reason, lineage } = connection;
    const choose = button(`show-${name}`, `show:${name}`, keyOf(name), {
      label: `Show the connection of ${titleOf(name)}`,
      pressed: name === session.chosen,
    });
    return markup`<li id="client-${name}" class="${!accepted && 'bad'}">
      <div class="row">${choose}<b class="verdict">${accepted ? '✓ accepted' : `✗ refused: ${reason}`}</b></div>
      <div class="lineage">${lineage?.join(' → ') ?? 'No lineage was selected'}</div>
      ${barOf(connection, longest)}
      <div class="row quiet"><span>trusts ${TRUSTS[name]}</span>${syncingOf(session, name)}</div></li>`;
  });
  return markup`<ul class="clients">${items}</ul>`;
}
