import { groupBy } from '../../../certs/certificate.js';
import { grouped } from '../../../shared/base/text.js';
import type { Cell } from '../../cli/table.js';
import type { SeriesRow } from './handshakes.js';
import { leafOnlySections } from './leaf-only-sections.js';
import { AMORTIZATION_DAYS, CHANGES_A_DAY } from './lifecycle.js';
import { PAPER_DEPTHS, PAPER_POLICY_DEPTHS, PAPER_VIEWS } from './paper.js';
import type { Report } from './report.js';
import type { Section } from './section.js';
import type { ViewFigures } from './view-figures.js';

function modeSections({ modes }: Report): Section[] {
  const savings = [...groupBy(modes, ({ subject }) => subject)].map(([subject, rows]): Cell[] => {
    const [hint, catalog, plain] = ['hint', 'catalog', 'plain TLS'].map(
      (mode) => rows.find((row) => row.mode === mode)!.down,
    );
    return [
      subject,
      hint!.certificates,
      catalog!.certificates - hint!.certificates,
      plain!.certificates - hint!.certificates,
      hint!.total - plain!.total,
    ];
  });
  return [
    {
      id: 'modes',
      title: 'Bytes on the TCP connection, by mode',
      note: 'To the first byte of a one-byte exchange; ↑ from the client, ↓ from the origin. The demo origin serves four profiles, and the client is of view alpha (m = 6).',
      head: [
        '',
        'mode',
        '↑ total',
        'hint',
        'records',
        'rest',
        '↓ total',
        'certs',
        'closure',
        'records',
        'rest',
        'trips',
      ],
      rows: modes.map(({ subject, mode, up, down, roundTrips }) => [
        subject,
        mode,
        up.total,
        up.hint,
        up.recordOverhead,
        up.rest,
        down.total,
        down.certificates,
        down.closure,
        down.recordOverhead,
        down.rest,
        roundTrips,
      ]),
    },
    {
      id: 'savings',
      title: 'Certificate bytes that a hint saves',
      note: 'Without a hint the origin must send the certificates of every lineage. A server with only one has none to save.',
      head: ['', 'certs with hint', 'saved on catalog', 'saved on plain TLS', '↓ total, hint less plain'],
      rows: savings,
    },
  ];
}

function seriesTable(rows: readonly SeriesRow[], by: 'm' | 'profiles'): Pick<Section, 'head' | 'rows'> {
  const steps = [...groupBy(rows, (row) => String(row[by])).values()];
  return {
    head: [by, 'closure', ...steps[0]!.map(({ keys }) => `↓ ${keys}`)],
    rows: steps.map((step) => [step[0]![by], step[0]!.down.closure, ...step.map(({ down }) => down.total)]),
  };
}

function schemeSections({ sizes, verdicts, depths }: Report): Section[] {
  const steps = [...groupBy(sizes, ({ m }) => String(m)).values()];
  return [
    {
      id: 'schemes',
      title: "LR+ beside the paper's comparison schemes",
      note: "Bytes received over TLS and verified, each followed by the paper's formula.",
      head: ['m', 'LR+', ...steps[0]!.flatMap(({ scheme }) => [scheme, 'paper'])],
      rows: steps.map((step) => {
        const { m } = step[0]!;
        return [
          m,
          depths.find((row) => row.m === m)!.down.closure,
          ...step.flatMap(({ bytes, paperBytes }) => [bytes, paperBytes]),
        ];
      }),
    },
    {
      id: 'verdicts',
      title: 'What each comparison scheme says',
      note: 'At m = 6, over TLS.',
      head: ['scheme', 'sound', 'revoked value', 'passed horizon', 'changed byte'],
      rows: verdicts.map((row) => [
        row.scheme,
        row.sound,
        row.revokedValue,
        row.passedHorizon,
        row.changedByte,
      ]),
    },
  ];
}

function stateSections({ views }: Report): Section[] {
  const paperOf = ({ view }: ViewFigures): ReturnType<typeof PAPER_VIEWS.get> =>
    PAPER_VIEWS.get(view.toLowerCase());
  const total = (field: 'byDepth' | 'policyByDepth', depth: number): number =>
    views.reduce((sum, view) => sum + view[field][depth]!, 0);
  return [
    {
      id: 'contexts',
      title: 'Contexts and dependencies',
      note: "m is median/95th percentile/maximum. The paper's corpus rule and root stores differ from a feed's, and so do its counts.",
      head: ['view', 'contexts', 'paper', 'records', 'm', 'paper', 'policy-augmented m'],
      rows: views.map((v) => [
        v.view,
        v.contexts,
        paperOf(v)?.contexts ?? '',
        v.records,
        v.m.join('/'),
        paperOf(v)?.m.join('/') ?? '',
        v.policyAugmentedM.join('/'),
      ]),
    },
    {
      id: 'depth',
      title: 'Contexts by depth',
      note: 'The policy-augmented compiler adds one to m under roots with 100 contexts or more, as in the paper.',
      head: ['depth', 'core m', ...views.map(({ view }) => view), 'all', 'paper', 'with policy', 'paper'],
      rows: PAPER_DEPTHS.map((paper, depth) => [
        depth,
        2 + 2 * depth,
        ...views.map(({ byDepth }) => byDepth[depth]!),
        total('byDepth', depth),
        paper,
        total('policyByDepth', depth),
        PAPER_POLICY_DEPTHS[depth] ?? '',
      ]),
    },
    {
      id: 'state',
      title: 'State and updates, in bytes',
      note: "Every update renews all horizons, with new evidence. The paper's 16-record delta is 6,808 bytes and its week 32,152, without renewal.",
      head: [
        'view',
        'checkpoint',
        'a context',
        'paper',
        'roots file',
        'renewal',
        '+16 records',
        '7-day range',
      ],
      rows: views.map((v) => {
        const paper = paperOf(v);
        const perContext = [
          v.checkpointBytes / v.contexts,
          paper ? paper.checkpointBytes / paper.contexts : '',
        ];
        return [
          v.view,
          v.checkpointBytes,
          ...perContext,
          v.rootsBytes,
          v.renewalBytes,
          v.deltaBytes,
          v.rangeBytes,
        ];
      }),
    },
  ];
}

function lifecycleSections({ views, paperCrossovers }: Report): Section[] {
  const names = [...new Set([...views.map(({ view }) => view), ...Object.keys(paperCrossovers)])];
  const cell = ({ crossover, paper }: ViewFigures['surface'][number]): string =>
    crossover.toFixed(2) + (paper ? ` (${paper.toFixed(2)})` : '');
  return [
    {
      id: 'crossover',
      title: 'Connections a day at which LR+ overtakes the Signed Path Bundle',
      note: 'At the median m, with k = 16 changed records a day and a checkpoint every H = 30 days.',
      head: ['view', 'our sizes', 'with the roots file', "the paper's inputs"],
      rows: names.map((name) => {
        const own = views.find(({ view }) => view === name);
        return [name, own?.crossover ?? '', own?.crossoverWithRoots ?? '', paperCrossovers[name] ?? ''];
      }),
    },
    {
      id: 'surface',
      title: 'The crossover by k and H',
      note: `In brackets, the same model on the paper's inputs. k stops growing in a view with fewer than ${grouped(CHANGES_A_DAY.at(-1)!)} CAs.`,
      head: ['view', 'H', ...CHANGES_A_DAY.map((changes) => `k = ${changes}`)],
      rows: views.flatMap(({ view, surface }) =>
        AMORTIZATION_DAYS.map((days) => [
          view,
          days,
          ...surface.filter((point) => point.days === days).map(cell),
        ]),
      ),
    },
  ];
}

export function sectionsOf(report: Report): Section[] {
  const chains: Section = {
    id: 'chains',
    title: 'Your chains',
    note: 'What an origin with each chain would send. Certificate bytes are DER, with the leaf, which is all that a leaf-only client gets.',
    head: ['chain', 'view', 'verdict', 'm', 'selector', 'certs', 'catalog', 'certs', 'leaf'],
    rows: report.chains.map(({ chain, view, verdict, hint, catalog, leafBytes }) => [
      chain,
      view,
      verdict,
      hint?.m ?? '',
      hint?.closure ?? '',
      hint?.certificates ?? '',
      catalog.closure,
      catalog.certificates,
      leafBytes,
    ]),
  };
  return [
    ...modeSections(report),
    {
      id: 'depths',
      title: 'Hint mode, by m',
      note: 'The selector, and all bytes from the origin.',
      ...seriesTable(report.depths, 'm'),
    },
    {
      id: 'catalogs',
      title: 'Catalog mode, by profiles',
      note: 'The profiles share one physical lineage of m = 6.',
      ...seriesTable(report.catalogs, 'profiles'),
    },
    ...leafOnlySections(report),
    ...schemeSections(report),
    ...stateSections(report),
    ...lifecycleSections(report),
    ...(chains.rows.length > 0 ? [chains] : []),
  ];
}
