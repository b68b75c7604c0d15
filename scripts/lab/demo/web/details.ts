import type { Ref, Stream } from '../../../../shared/base/identity.js';
import { formatDate } from '../../../../shared/base/time.js';
import { type Step, STEPS, type TracedRecord } from '../../../../shared/verify/trace.js';
import { namesOf } from '../../../../shared/verify/verify.js';
import { decodeSelector } from '../../../../shared/wire/message.js';
import { type Html, markup } from './html.js';
import { type Node, NODES, subjectOf } from './pki.js';
import type { Connection, Session } from './session.js';

const STEP_TITLES: Record<Step, string> = {
  selector: 'Parse the selector',
  clock: "Check the client's clock, before step 2",
  baseline: 'Find the valid X.509 paths',
  'path-id': "Derive each lineage's path id",
  terminal: "Match the selector to one lineage's terminal",
  records: "Check its records' contracts, horizons and values",
  leaf: "Check the leaf's own status, after step 5",
};

/** Lists the paper's five steps. The clock and leaf checks are shown only if they fail. */
function stepsOf({ mode, accepted, message, trace }: Connection): Html {
  const failure = markup`<b>✗ failed:</b> ${STEP_TITLES[trace.step]}<p>${message}</p>`;
  const paperSteps: Step[] = STEPS.filter((step) => step !== 'clock' && step !== 'leaf');
  const items = paperSteps.map((step) => {
    const title = STEP_TITLES[step];
    if (!accepted && step === trace.step) return markup`<li class="bad">${failure}</li>`;
    if (STEPS.indexOf(step) > STEPS.indexOf(trace.step))
      return markup`<li class="quiet">– not reached: ${title}</li>`;
    return mode === 'derived' && (step === 'selector' || step === 'terminal')
      ? markup`<li class="quiet">– not needed: ${title}</li>`
      : markup`<li>✓ ${title}</li>`;
  });
  const other = !accepted && !paperSteps.includes(trace.step) && markup`<div class="bad">${failure}</div>`;
  return markup`<h3>The verifier's five steps</h3><ol class="steps">${items}</ol>${other}`;
}

function recordCell({ world }: Session, { type, context }: Stream): Html {
  const nodes = Object.keys(NODES) as Node[];
  const [child, parent] = context.map((id) => nodes.find((node) => world.pki.certificates[node].id === id));
  const subject = parent ? `${subjectOf(child!)} under ${subjectOf(parent)}` : NODES[child!].title;
  return markup`<td><span class="quiet">${type}</span> ${subject}</td>`;
}

function checkedRow(session: Session, { ref, stream, fact, horizon, denial }: TracedRecord): Html {
  const { kind } = fact.value;
  const isExpired = horizon < session.now();
  return markup`<tr class="${(denial || isExpired) && 'bad'}"><td><code>${ref.slice(0, 6)}</code></td>
    ${recordCell(session, stream)}
    <td>${denial ? markup`<b>✗ ${kind}</b>` : kind}</td><td>${isExpired && '✗ '}${formatDate(horizon)}</td></tr>`;
}

/** A row for a ref of a selector that the verifier refused before it read any record. */
function uncheckedRow(session: Session, ref: Ref): Html {
  const stream = session.streamOf(ref);
  const cells = stream
    ? markup`${recordCell(session, stream)}<td colspan="2" class="quiet">not checked</td>`
    : markup`<td colspan="3">✗ no such record in this client's state</td>`;
  return markup`<tr class="${!stream && 'bad'}"><td><code>${ref.slice(0, 6)}</code></td>${cells}</tr>`;
}

function recordsOf(session: Session, { mode, lineage, trace }: Connection): Html {
  const title =
    mode === 'derived' ? 'The records that the client derives itself' : 'The records that the selector names';
  const selected = trace.lineages.find(({ candidate }) => namesOf(candidate).join() === lineage?.join());
  const rows = selected
    ? selected.records.map((record) => checkedRow(session, record))
    : trace.selector && decodeSelector(trace.selector).map((ref) => uncheckedRow(session, ref));
  if (!rows) return markup`<h3>${title}</h3><p>The connection was refused before any record was found.</p>`;
  return markup`<h3>${title}</h3><table><thead><tr><th>Ref</th><th>Record</th><th>Value</th><th>Horizon</th></tr></thead>
    <tbody>${rows}</tbody></table>`;
}

/** Shows the verifier's trace for the chosen client's connection. */
export function detailsOf(session: Session): Html {
  const connection = session.connections.get(session.chosen)!;
  if (connection.mode !== 'plain') return markup`${stepsOf(connection)}${recordsOf(session, connection)}`;
  return markup`<p>This client is unmodified node:tls. It has no LR+ state and gets no selector, so it never learns of a revocation. It uses the real clock.</p>
    <p>${connection.accepted ? '✓ OpenSSL found a valid path to Root A.' : `✗ OpenSSL refused the chain: ${connection.message}`}</p>`;
}
