import { grouped } from '../../../../shared/base/text.js';
import type { Connection } from './connection.js';
import { keyOf } from './graph.js';
import { button, type Html, markup } from './html.js';
import { type ClientName, CLIENTS, titleOf, TRUSTS } from './pki.js';
import type { Session } from './session.js';

/** All that the origin sent, with its LR+ message as the dark end. */
function barOf({ wireBytes = 0, closureBytes = 0, mode }: Connection, longest: number): Html {
  const [whole, message] = [wireBytes, closureBytes].map((bytes) => (100 * bytes) / longest) as [
    number,
    number,
  ];
  return markup`<div class="bytes"><svg viewBox="0 0 100 1" preserveAspectRatio="none" aria-hidden="true">
    <rect width="${whole}" height="1"/><rect class="message" x="${whole - message}" width="${message}" height="1"/></svg>
    <span>${grouped(wireBytes)} bytes${closureBytes > 0 && `, ${mode === 'catalog' ? mode : 'selector'} ${grouped(closureBytes)}`}</span></div>`;
}

function syncingOf(session: Session, name: ClientName): Html | false {
  if (name === 'plain') return false;
  const { isHeld } = session.clients.get(name)!;
  const [verb, text] = isHeld ? ['follow', 'Release'] : ['hold', 'Hold back'];
  return markup`<span class="syncing">${isHeld && markup`<b>held</b> at `}epoch ${session.stateOf(name).epoch}
    ${button(`hold-${name}`, `${verb}:${name}`, text, { label: `${text} ${name}` })}
    ${button(`sync-${name}`, `sync:${name}`, 'Sync', { label: `Sync ${name}` })}</span>`;
}

export function clientsOf(session: Session): Html {
  const longest = Math.max(1, ...[...session.connections.values()].map(({ wireBytes = 0 }) => wireBytes));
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
