import { grouped } from '../../../shared/base/text.js';
import { table } from '../../cli/table.js';
import { describePostQuantum } from '../../cli/verdict.js';
import type { Story } from './story.js';
import type { Visit } from './visit.js';

function verdictOf({ accepted, reason }: Visit): string {
  return accepted ? 'accepted' : `REFUSED (${reason})`;
}

function lineageOf({ lineage = [] }: Visit): string {
  return lineage.join(' → ');
}

function beforeRevocation({ before, leafOnly }: Story): string[] {
  const bytes = (visit: Visit | undefined): string =>
    visit?.accepted ? `${grouped(visit.closureBytes!)} / ${grouped(visit.wireBytes)}` : '';
  const rows = before
    .filter(({ mode }) => mode !== 'catalog')
    .map((visit) => {
      const catalog = before.find(({ client, mode }) => client === visit.client && mode === 'catalog');
      return [
        visit.client,
        verdictOf(catalog?.accepted === false ? catalog : visit),
        lineageOf(visit),
        bytes(visit),
        bytes(catalog),
        bytes(leafOnly.find(({ client }) => client === visit.client)),
      ];
    });
  return [
    '1. Five clients connect to one origin on one port. Bytes: LR+ message / total sent by the origin.',
    ...table(['client', 'verdict', 'lineage', 'hint mode', 'catalog mode', 'leaf only'], rows),
  ];
}

function afterRevocation({ before, after, deltaBytes, selectors, switched }: Story): string[] {
  const noteOn = (visit: Visit): string => {
    if (!visit.accepted) return '';
    if (visit.mode === 'plain') return 'unaware of the revocation';
    if (switched.some((event) => 'view' in event && event.view === visit.client))
      return 'origin switched lineage';
    const earlier = before.filter(({ client }) => client === visit.client);
    return earlier.map(lineageOf).includes(lineageOf(visit)) ? 'unaffected' : '';
  };
  const [oldDigest, newDigest] = selectors.map((digest) => digest.slice(0, 8));
  return [
    `2. The publisher revokes CA X under Root A. Clients and the origin install a ${grouped(deltaBytes)}-byte delta.`,
    `   The leaf is the same, and alpha's selector is ${oldDigest === newDigest ? 'the same' : 'different'} (SHA-256 ${oldDigest}, then ${newDigest}).`,
    ...table(
      ['client', 'verdict', 'lineage', ''],
      after.map((visit) => [visit.client, verdictOf(visit), lineageOf(visit), noteOn(visit)]),
    ),
    ...after.flatMap(({ message }) => (message ? `   ${message}` : [])),
  ];
}

/** The lines that the terminal demo prints. */
export function screenOf(story: Story): string[] {
  const [today, later] = story.stale;
  const [hint, catalog] = story.secondPublisher;
  return [
    'LR+ over TLS 1.3. One key, CA X, is cross-signed by Root A and, through a bridge CA, by Root B.',
    'Each client has its own roots: alpha trusts Root A, beta Root B, "both" either root, and direct CA X itself.',
    '',
    ...beforeRevocation(story),
    '',
    ...afterRevocation(story),
    '',
    '3. Another alpha client gets no updates. Its state expires after 7 days (its horizon).',
    `   Today: ${verdictOf(today)}. With its clock set 8 days ahead: ${verdictOf(later)}.`,
    '',
    '4. The same port also serves clients of a second publisher, which has its own key and has revoked nothing.',
    `   Its client ${hint.client}: ${verdictOf(hint)} in hint mode and ${verdictOf(catalog)} in catalog mode, on ${lineageOf(hint)}.`,
    '',
    `Post-quantum: ${describePostQuantum(story.before[0]?.postQuantum, story.keys)}.`,
  ];
}
