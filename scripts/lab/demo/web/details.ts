import type { Reason } from '../../../../shared/base/errors.js';
import { formatDate } from '../../../../shared/base/time.js';
import type { Connection, NamedRecord } from './connection.js';
import { type Html, markup } from './html.js';
import { NODES, subjectOf } from './pki.js';

const STEPS = [
  'Parse the selector',
  'Take the valid paths from baseline validation',
  "Derive each lineage's pid",
  "Match the selector to one lineage's terminal",
  "Check its records' contracts, horizons and values",
];

/** The step at which each refusal falls. Leaf status comes after the five. */
const FAILS_AT: Record<Reason, number> = {
  'malformed-message': 1,
  'no-selector': 1,
  'no-matching-profile': 1,
  'ambiguous-catalog': 1,
  'baseline-failed': 2,
  'unknown-lineage': 4,
  'terminal-mismatch': 4,
  revoked: 5,
  distrusted: 5,
  'edge-denied': 5,
  'policy-denied': 5,
  'contract-mismatch': 5,
  'horizon-expired': 5,
  'clock-behind': 5,
  'leaf-revoked': 6,
  'leaf-not-covered': 6,
};

function stepsOf({ mode, reason, message }: Connection): Html {
  const failed = reason ? FAILS_AT[reason as Reason] : Infinity;
  const items = STEPS.map((text, i) => {
    const step = i + 1;
    if (step === failed) return markup`<li class="bad"><b>✗ failed:</b> ${text}<p>${message}</p></li>`;
    // A client looks at its clock before it validates, so that a wrong one does not show as an expired certificate.
    if (step > failed || (reason === 'clock-behind' && step > 1))
      return markup`<li class="quiet">– not reached: ${text}</li>`;
    return mode === 'derived' && (step === 1 || step === 4)
      ? markup`<li class="quiet">– not needed: ${text}</li>`
      : markup`<li>✓ ${text}</li>`;
  });
  const leaf =
    failed === STEPS.length + 1 &&
    markup`<p class="bad"><b>✗ failed:</b> after the five steps, the leaf's own status: ${message}</p>`;
  return markup`<h3>The verifier's five steps</h3><ol class="steps">${items}</ol>${leaf}`;
}

function rowOf({ ref, record }: NamedRecord, now: number): Html {
  const name = markup`<td><code>${ref.slice(0, 6)}</code></td>`;
  if (!record)
    return markup`<tr class="bad">${name}<td colspan="3">✗ names no record of this client's state</td></tr>`;
  const { stream, fact, about, horizon } = record;
  const [child, parent] = about;
  const { kind } = fact.value;
  const isGood = kind === 'good' || kind === 'profile';
  const isLapsed = horizon < now;
  return markup`<tr class="${(!isGood || isLapsed) && 'bad'}">${name}
    <td><span class="quiet">${stream.type}</span> ${parent ? `${subjectOf(child!)} under ${subjectOf(parent)}` : NODES[child!].title}</td>
    <td>${isGood ? kind : markup`<b>✗ ${kind}</b>`}</td><td>${isLapsed && '✗ '}${formatDate(horizon)}</td></tr>`;
}

function recordsOf({ mode, records }: Connection, now: number): Html {
  const title =
    mode === 'derived'
      ? 'No selector: the records that the client derives'
      : 'The selector, as the records that it names';
  if (records.length === 0) return markup`<h3>${title}</h3><p>This connection came to none.</p>`;
  return markup`<h3>${title}</h3><table><thead><tr><th>Ref</th><th>Record</th><th>Value</th><th>Horizon</th></tr></thead>
    <tbody>${records.map((each) => rowOf(each, now))}</tbody></table>`;
}

export function detailsOf(connection: Connection, now: number): Html {
  if (connection.mode !== 'plain') return markup`${stepsOf(connection)}${recordsOf(connection, now)}`;
  return markup`<p>This is node:tls as it comes. It gets no selector and holds no state, so no revocation reaches it. It keeps to the real clock.</p>
    <p>${connection.accepted ? '✓ OpenSSL found a valid path to Root A.' : `✗ OpenSSL refused the chain: ${connection.message}`}</p>`;
}
