import { grouped } from '../../../shared/base/text.js';
import { table } from '../../cli/table.js';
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
    return before.some(
      (earlier) => earlier.client === visit.client && lineageOf(earlier) === lineageOf(visit),
    )
      ? 'unaffected'
      : '';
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

function staleClient({ stale: [now, later] }: Story): string[] {
  return [
    '3. Another alpha client gets no updates. Its state expires after 7 days (its horizon).',
    `   Today: ${verdictOf(now)}. With its clock set 8 days ahead: ${verdictOf(later)}.`,
  ];
}

function otherPublisher({ secondPublisher: [hint, catalog] }: Story): string[] {
  return [
    '4. The same port also serves clients of a second publisher, which has its own key and has revoked nothing.',
    `   Its client ${hint.client}: ${verdictOf(hint)} in hint mode and ${verdictOf(catalog)} in catalog mode, on ${lineageOf(hint)}.`,
  ];
}

/** The lines that the terminal demo prints. */
export function screenOf(story: Story): string[] {
  const { certificates = false, keyExchange = false } = story.before[0]?.postQuantum ?? {};
  const parts = [
    'signed state yes (ML-DSA-44)',
    `certificates ${certificates ? 'yes' : 'no'} (${story.keys})`,
    `key exchange ${keyExchange ? 'yes (X25519MLKEM768)' : 'no'}`,
  ];
  return [
    'LR+ over TLS 1.3. One key, CA X, is cross-signed by Root A and, through a bridge CA, by Root B.',
    'Each client has its own roots: alpha trusts Root A, beta Root B, "both" either root, and direct CA X itself.',
    '',
    ...[beforeRevocation, afterRevocation, staleClient, otherPublisher].flatMap((section) => [
      ...section(story),
      '',
    ]),
    `Post-quantum: ${parts.join(', ')}.`,
  ];
}
