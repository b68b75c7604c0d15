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

function firstAct({ before, leafOnly }: Story): string[] {
  const bytes = (visit: Visit | undefined): string =>
    visit?.accepted ? `${grouped(visit.closureBytes!)} / ${grouped(visit.wireBytes!)}` : '';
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
    '1. Five clients reach one origin on one port. Bytes: closure message / all from the origin.',
    ...table(['client', 'verdict', 'lineage', 'hint mode', 'catalog mode', 'leaf only'], rows),
  ];
}

function secondAct({ before, after, deltaBytes, selectors, switched }: Story): string[] {
  const noteOn = (visit: Visit): string => {
    if (!visit.accepted) return '';
    if (visit.mode === 'plain') return 'never hears of it';
    if (switched.some((event) => 'view' in event && event.view === visit.client))
      return 'origin switched lineage';
    return before.some(
      (earlier) => earlier.client === visit.client && lineageOf(earlier) === lineageOf(visit),
    )
      ? 'untouched'
      : '';
  };
  const [was, is] = selectors.map((digest) => digest.slice(0, 8));
  return [
    `2. The publisher revokes CA X under Root A. Clients and the origin take a ${grouped(deltaBytes)}-byte delta.`,
    `   The leaf is the same, and alpha's selector is ${was === is ? 'the same' : 'different'} (SHA-256 ${was}, then ${is}).`,
    ...table(
      ['client', 'verdict', 'lineage', ''],
      after.map((visit) => [visit.client, verdictOf(visit), lineageOf(visit), noteOn(visit)]),
    ),
    ...after.flatMap(({ message }) => (message ? `   ${message}` : [])),
  ];
}

function thirdAct({ stale: [now, later] }: Story): string[] {
  return [
    '3. Another alpha client is kept from all updates. Its state has a horizon of 7 days.',
    `   Today: ${verdictOf(now)}. With its clock 8 days on: ${verdictOf(later)}.`,
  ];
}

function fourthAct({ secondPublisher: [hint, catalog] }: Story): string[] {
  return [
    '4. The same port serves the clients of a second publisher, with its own key. That one has revoked nothing.',
    `   Its client ${hint.client}: ${verdictOf(hint)} in hint mode and ${verdictOf(catalog)} in catalog mode, on ${lineageOf(hint)}.`,
  ];
}

export function screenOf(story: Story): string[] {
  const { certificates = false, keyExchange = false } = story.before[0]?.postQuantum ?? {};
  const parts = [
    'closure state yes (ML-DSA-44)',
    `certificates ${certificates ? 'yes' : 'no'} (${story.keys})`,
    `key exchange ${keyExchange ? 'yes (X25519MLKEM768)' : 'no'}`,
  ];
  return [
    'LR+ over TLS 1.3. One key, CA X, is cross-signed under Root A and, by a bridge, under Root B.',
    'Views: alpha trusts Root A, beta Root B, both the two, direct CA X itself.',
    '',
    ...[firstAct, secondAct, thirdAct, fourthAct].flatMap((act) => [...act(story), '']),
    `Post-quantum: ${parts.join(', ')}.`,
  ];
}
