import { groupBy } from '../../../certs/certificate.js';
import { grouped } from '../../../shared/base/text.js';
import type { Cell } from '../../cli/table.js';
import type { SeriesRow } from './handshakes.js';
import { breakEven } from './leaf-only.js';
import { AMORTIZATION_DAYS, CHANGES_A_DAY, PAPER_DEPTHS, PAPER_POLICY_DEPTHS, paperView } from './paper.js';
import type { Report } from './report.js';
import type { ViewFigures } from './view-figures.js';

/** One table of the report, for a terminal or an HTML page. */
export interface Section {
  readonly id: string;
  readonly title: string;
  readonly note: string;
  readonly head: readonly string[];
  readonly rows: readonly (readonly Cell[])[];
}

type Table = Pick<Section, 'head' | 'rows'>;

/** Makes a table with a row for each item. `cellsOf` returns that row's cells by column heading. */
function tabulate<Item>(
  items: readonly Item[],
  cellsOf: (item: Item) => Record<string, Cell | undefined>,
): Table {
  const rows = items.map(cellsOf);
  return {
    head: Object.keys(rows[0] ?? {}),
    rows: rows.map((row) => Object.values(row).map((cell) => cell ?? '')),
  };
}

/** Makes a table with a row for each value of `by`, and a column of totals for each key algorithm. */
function seriesTable(rows: readonly SeriesRow[], by: 'm' | 'profiles'): Table {
  return tabulate([...groupBy(rows, (row) => String(row[by])).values()], (step) => ({
    [by]: step[0]![by],
    closure: step[0]!.down.closure,
    ...Object.fromEntries(step.map(({ keys, down }) => [`↓ ${keys}`, down.total])),
  }));
}

function handshakeSections({ modes, depths, catalogs }: Report): Section[] {
  return [
    {
      id: 'modes',
      title: 'Bytes on the TCP connection, by mode',
      note: 'Counted from the ClientHello to the response in a one-byte exchange: ↑ is sent by the client, and ↓ by the origin. "Closure" is the LR+ selector or catalog, and "records" is TLS record overhead. The demo origin serves four profiles, and the client\'s lineage depends on m = 6 signed records.',
      ...tabulate(modes, ({ subject, mode, up, down, roundTrips }) => ({
        '': subject,
        mode,
        '↑ total': up.total,
        '↑ hint': up.hint,
        '↑ records': up.recordOverhead,
        '↑ rest': up.rest,
        '↓ total': down.total,
        '↓ certs': down.certificates,
        '↓ closure': down.closure,
        '↓ records': down.recordOverhead,
        '↓ rest': down.rest,
        'round trips': roundTrips,
      })),
    },
    {
      id: 'savings',
      title: 'Certificate bytes that a hint saves',
      note: 'Without a hint, the origin must send the certificates of every lineage. An origin with only one lineage saves nothing.',
      ...tabulate([...groupBy(modes, ({ subject }) => subject)], ([subject, rows]) => {
        const { down: hint } = rows.find(({ mode }) => mode === 'hint')!;
        const { down: catalog } = rows.find(({ mode }) => mode === 'catalog')!;
        const { down: plain } = rows.find(({ mode }) => mode === 'plain TLS')!;
        return {
          '': subject,
          'certs with hint': hint.certificates,
          'saved against catalog': catalog.certificates - hint.certificates,
          'saved against plain TLS': plain.certificates - hint.certificates,
          '↓ total, hint minus plain': hint.total - plain.total,
        };
      }),
    },
    {
      id: 'depths',
      title: 'Hint mode, by number of dependencies (m)',
      note: "The selector's size, and the total bytes from the origin for each key algorithm.",
      ...seriesTable(depths, 'm'),
    },
    {
      id: 'catalogs',
      title: 'Catalog mode, by number of profiles',
      note: "The catalog's size, and the total bytes from the origin. All profiles use the same certificates, with m = 6.",
      ...seriesTable(catalogs, 'profiles'),
    },
  ];
}

function leafOnlySections({ leafOnly, views }: Report): Section[] {
  return [
    {
      id: 'leaf-only',
      title: 'Leaf-only handshakes against plain TLS and certificate compression',
      note: 'Total bytes from an origin with one lineage. The RFC 8879 column needs a Node that can compress certificates, such as 24.24. "Download" is the size of that lineage\'s intermediates, and "break-even" is the number of connections after which leaf-only has cost less than plain TLS.',
      ...tabulate(leafOnly, (row) => ({
        '': row.keys,
        m: row.m,
        'plain TLS': row.plain,
        'RFC 8879': row.compressed,
        'leaf only': row.leafOnly,
        download: row.downloadBytes,
        'break-even': row.breakEven ?? 'never',
      })),
    },
    {
      id: 'intermediates',
      title: "The cost of installing a view's intermediates",
      note: '"Break-even" is the number of full handshakes that pay for the download, if each saves the view\'s median number of intermediates at their mean size. Resumed handshakes save nothing.',
      head: ['view', 'certificates', 'DER bytes', 'download', 'saved per handshake', 'break-even'],
      rows: views.map(({ view, m: [medianM], intermediates }) => {
        if (!intermediates) return [view, 'not in the feed', '', '', '', ''];
        const { certificates, plainBytes, downloadBytes } = intermediates;
        const saved = Math.round((Math.floor((medianM! - 2) / 2) * plainBytes) / Math.max(certificates, 1));
        return [
          view,
          certificates,
          plainBytes,
          downloadBytes,
          saved,
          breakEven(downloadBytes, saved) ?? 'never',
        ];
      }),
    },
  ];
}

function schemeSections({ sizes, verdicts, depths }: Report): Section[] {
  const steps = [...groupBy(sizes, ({ m }) => String(m)).values()];
  return [
    {
      id: 'schemes',
      title: "LR+ against the paper's stateless schemes",
      note: "The bytes that a client received over TLS and verified. Each scheme is followed by the size that the paper's formula gives.",
      head: ['m', 'LR+', ...steps[0]!.flatMap(({ scheme }) => [scheme, 'paper'])],
      rows: steps.map((step) => {
        const { m, down } = depths.find((row) => row.m === step[0]!.m)!;
        return [m, down.closure, ...step.flatMap(({ bytes, paperBytes }) => [bytes, paperBytes])];
      }),
    },
    {
      id: 'verdicts',
      title: 'What each stateless scheme accepts and refuses',
      note: "The client's verdict on one valid message and three invalid ones, sent over TLS with m = 6.",
      ...tabulate(verdicts, (row) => ({
        scheme: row.scheme,
        valid: row.sound,
        'CA revoked': row.revokedValue,
        'past the horizon': row.passedHorizon,
        'one byte changed': row.changedByte,
      })),
    },
  ];
}

function stateSections({ views }: Report): Section[] {
  const total = (field: 'byDepth' | 'policyByDepth', depth: number): number =>
    views.reduce((sum, view) => sum + view[field][depth]!, 0);
  return [
    {
      id: 'contexts',
      title: 'Contexts (lineages) and their dependencies',
      note: 'm is shown as median/95th percentile/maximum. The paper uses other root stores and another rule for lineages, so its counts differ.',
      ...tabulate(views, ({ view, contexts, records, m, policyAugmentedM }) => ({
        view,
        contexts,
        'paper contexts': paperView(view)?.contexts,
        records,
        m: m.join('/'),
        'paper m': paperView(view)?.m.join('/'),
        'policy-augmented m': policyAugmentedM.join('/'),
      })),
    },
    {
      id: 'depth',
      title: 'Contexts by depth',
      note: '"With policy" counts the contexts under roots that have at least 100 contexts. As in the paper, the policy-augmented compiler adds one to their m.',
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
      note: "Every update here renews all horizons, with new evidence. The paper's updates renew nothing: its 16-record delta is 6,808 bytes, and its 7-day range is 32,152.",
      ...tabulate(views, (figures) => {
        const paper = paperView(figures.view);
        return {
          view: figures.view,
          checkpoint: figures.checkpointBytes,
          'per context': figures.checkpointBytes / figures.contexts,
          'paper per context': paper && paper.checkpointBytes / paper.contexts,
          'roots file': figures.rootsBytes,
          renewal: figures.renewalBytes,
          '+16 records': figures.deltaBytes,
          '7-day range': figures.rangeBytes,
        };
      }),
    },
  ];
}

function crossoverSections({ views, paperCrossovers }: Report): Section[] {
  const names = [...new Set([...views.map(({ view }) => view), ...Object.keys(paperCrossovers)])];
  const cell = ({ crossover, paper }: ViewFigures['surface'][number]): string =>
    crossover.toFixed(2) + (paper ? ` (${paper.toFixed(2)})` : '');
  return [
    {
      id: 'crossover',
      title: 'Crossover: connections a day above which LR+ sends fewer bytes than the Signed Path Bundle',
      note: 'Computed at the median m, with k = 16 changed records a day and a checkpoint every H = 30 days.',
      head: ['view', 'measured sizes', 'with the roots file', "the paper's sizes"],
      rows: names.map((name) => {
        const own = views.find(({ view }) => view === name);
        return [name, own?.crossover ?? '', own?.crossoverWithRoots ?? '', paperCrossovers[name] ?? ''];
      }),
    },
    {
      id: 'surface',
      title: 'Crossover by changed records a day (k) and days between checkpoints (H)',
      note: `Values in brackets use the paper's sizes. In a view with fewer than ${grouped(CHANGES_A_DAY.at(-1)!)} CAs, k is limited to the number of CAs.`,
      head: ['view', 'H', ...CHANGES_A_DAY.map((changes) => `k = ${changes}`)],
      rows: views.flatMap(({ view, surface }) =>
        AMORTIZATION_DAYS.map((days) => [view, days, ...surface.filter((at) => at.days === days).map(cell)]),
      ),
    },
  ];
}

function chainSection({ chains }: Report): Section {
  return {
    id: 'chains',
    title: 'Your chains',
    note: 'The bytes that an origin with each chain would send. Certificate sizes are of DER, and include the leaf. A leaf-only client receives just the leaf.',
    ...tabulate(chains, ({ chain, view, verdict, hint, catalog, leafBytes }) => ({
      chain,
      view,
      verdict,
      m: hint?.m,
      selector: hint?.closure,
      'hint certs': hint?.certificates,
      catalog: catalog.closure,
      'catalog certs': catalog.certificates,
      leaf: leafBytes,
    })),
  };
}

export function sectionsOf(report: Report): Section[] {
  const groups = [handshakeSections, leafOnlySections, schemeSections, stateSections, crossoverSections];
  const sections = groups.flatMap((group) => group(report));
  return report.chains.length > 0 ? [...sections, chainSection(report)] : sections;
}
