import { button, type Html, markup } from './html.js';
import { type ClientName, CLIENTS, EDGES, edgeTitle, LINEAGES, type Node, NODES, titleOf } from './pki.js';
import type { Session } from './session.js';

/** The gap between the lines of two clients, as a percentage of the graph's width. */
const LANE = 2.2;

function pointsOf(nodes: readonly Node[], shift = 0): string {
  return nodes.map((node) => `${NODES[node].x + shift},${NODES[node].y}`).join(' ');
}

/** The CSS rules that position the certificates' boxes and the edges' buttons. */
export const PLACES = [
  ...Object.entries(NODES).map(([node, { x, y }]) => `#node-${node}{left:${x}%;top:${y}%}`),
  ...[...EDGES].map(([edge, { child, parent }]) => {
    const from = NODES[child];
    const to = NODES[parent];
    return `#edge-${edge}{left:${(from.x + to.x) / 2}%;top:${(from.y + to.y) / 2}%}`;
  }),
].join('');

/** A legend entry: a sample of a client's line style, followed by its name. */
export function keyOf(name: ClientName): Html {
  return markup`<svg class="key" viewBox="0 0 36 4" aria-hidden="true"><path class="line ${name}" d="M0 2H36"/></svg>${titleOf(name)}`;
}

function nodeBox({ revoked }: Session, node: Node): Html {
  const { title } = NODES[node];
  const isRevoked = revoked.has(node);
  const action = isRevoked ? 'lift' : 'revoke';
  const text = isRevoked ? 'Lift' : 'Revoke';
  return markup`<div class="node ${isRevoked && 'bad'}" id="node-${node}"><b>${title}</b>
    <span>${isRevoked && '✗ revoked '}${button(`status-${node}`, `${action}:${node}`, text, { label: `${text} ${title}` })}</span></div>`;
}

function edgeButtons({ denied }: Session, node: Node): Html[] {
  return [...EDGES].flatMap(([edge, ends]) => {
    if (ends.parent !== node) return [];
    const title = edgeTitle(ends);
    return denied.has(edge)
      ? button(`edge-${edge}`, `allow:${edge}`, '✗ Allow', { label: `Allow ${title}`, kind: 'edge bad' })
      : button(`edge-${edge}`, `deny:${edge}`, 'Deny', { label: `Deny ${title}`, kind: 'edge' });
  });
}

/** Draws the lineages in SVG, under HTML buttons. For screen readers, the list of clients repeats them as text. */
export function graphOf(session: Session): Html {
  const lines = CLIENTS.map((name, i) => {
    const root = session.connections.get(name)!.lineage?.at(-1);
    const nodes = LINEAGES[root ?? ''] ?? [];
    const points = pointsOf(['leaf', ...nodes], (i - 2) * LANE);
    return markup`<polyline class="line ${name} ${name === session.chosen && 'chosen'}" points="${points}"/>`;
  });
  const edges = [...EDGES.values()].map(({ child, parent }) => [child, parent]).concat([['leaf', 'issuing']]);
  return markup`<div class="graph">
    <svg viewBox="0 0 100 100" preserveAspectRatio="none" aria-hidden="true">
      ${edges.map((ends) => markup`<polyline class="band" points="${pointsOf(ends)}"/>`)}${lines}
    </svg>
    <ul class="legend" aria-hidden="true">${CLIENTS.map((name) => markup`<li>${keyOf(name)}</li>`)}</ul>
    ${(Object.keys(NODES) as Node[]).map((node) => [nodeBox(session, node), edgeButtons(session, node)])}
  </div>`;
}
