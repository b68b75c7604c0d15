import * as Plot from '@observablehq/plot';
import { parseHTML } from 'linkedom';
import type { Report } from './report.js';

const WIDTH = 760;

/** Okabe and Ito's colours, which stay apart for colour-blind readers. */
const COLOURS = ['#0072b2', '#e69f00', '#009e73', '#cc79a7', '#999999', '#56b4e9', '#d55e00', '#f0e442'];

function draw(options: Plot.PlotOptions): string {
  const { document } = parseHTML('<!doctype html><html></html>') as { document: never };
  const defaults = {
    document,
    width: WIDTH,
    marginLeft: 64,
    marginBottom: 40,
    marginTop: 30,
    style: { fontSize: '13px', background: 'white', color: '#222' },
  };
  const figure = Plot.plot({ ...defaults, ...options, color: { range: COLOURS, ...options.color } }) as {
    outerHTML: string;
  };
  return figure.outerHTML;
}

/** Lines with their names at their ends, which needs no legend and so gives a plain SVG. */
function labelledLines(
  points: readonly { x: number; y: number; name: string }[],
  options: Plot.PlotOptions,
): string {
  const channels = { x: 'x', y: 'y', z: 'name' };
  return draw({
    marginRight: 230,
    ...options,
    x: { labelAnchor: 'center', ...options.x },
    color: { domain: [...new Set(points.map(({ name }) => name))] },
    marks: [
      Plot.line(points, { ...channels, stroke: 'name', marker: 'dot', strokeWidth: 2 }),
      Plot.text(points, Plot.selectLast({ ...channels, text: 'name', textAnchor: 'start', dx: 8 })),
    ],
  });
}

function modesPlot({ modes }: Report): string {
  const parts = {
    certificates: 'certificates',
    closure: 'closure message',
    recordOverhead: 'record overhead',
    rest: 'the rest',
  } as const;
  const points = modes.flatMap(({ subject, mode, down }) =>
    Object.entries(parts).map(([field, part]) => ({
      subject,
      mode,
      part,
      bytes: down[field as keyof typeof parts],
    })),
  );
  return draw({
    marginLeft: 140,
    marginRight: 130,
    x: { label: 'bytes from the origin', grid: true },
    y: { label: null, domain: [...new Set(modes.map(({ mode }) => mode))] },
    fy: { label: null, domain: [...new Set(modes.map(({ subject }) => subject))] },
    color: { legend: true, domain: Object.values(parts) },
    marks: [Plot.barX(points, { x: 'bytes', y: 'mode', fy: 'subject', fill: 'part' })],
  });
}

/** For the last kind of key, which is the largest. */
function leafOnlyPlot({ leafOnly }: Report): string {
  const { keys, plain: most, compressed: least = most } = leafOnly.at(-1)!;
  // Lines that coincide share a label.
  const helps = least < 0.95 * most;
  const plainName = helps || least === most ? 'plain TLS' : 'plain TLS, RFC 8879';
  const points = leafOnly
    .filter((row) => row.keys === keys)
    .flatMap(({ m, plain, compressed, leafOnly: alone }) =>
      Object.entries({
        [plainName]: plain,
        'RFC 8879': helps ? compressed : undefined,
        'LR+, leaf only': alone,
      }).flatMap(([name, y]) => (y === undefined ? [] : { x: m, y, name })),
    );
  return labelledLines(points, {
    height: 320,
    x: { label: 'm' },
    y: { label: `bytes from the origin, ${keys}`, grid: true, zero: true },
  });
}

function schemesPlot({ sizes, depths }: Report): string {
  const ours = depths
    .filter(({ keys }) => keys === depths[0]!.keys)
    .map(({ m, down }) => ({ x: m, y: down.closure, name: 'LR+ selector' }));
  return labelledLines(
    [...ours, ...sizes.map(({ m, bytes, scheme }) => ({ x: m, y: bytes, name: scheme }))],
    {
      x: { label: 'dependencies of the lineage (m)', ticks: ours.map(({ x }) => x) },
      y: {
        label: 'closure bytes on each connection (log scale)',
        type: 'log',
        grid: true,
        ticks: [100, 300, 1000, 3000, 10_000, 30_000],
        tickFormat: ',',
        domain: [80, 60_000],
      },
    },
  );
}

function crossoverPlot({ views }: Report): string {
  const points = views.flatMap(({ view, surface }) =>
    surface.flatMap(({ days, changes, crossover, paper }) => [
      { view, changes, days: `H = ${days}`, crossover, inputs: 'our sizes' },
      ...(paper
        ? [{ view, changes, days: `H = ${days}`, crossover: paper, inputs: "the paper's inputs" }]
        : []),
    ]),
  );
  const channels = { x: 'changes', y: 'crossover', fx: 'view', stroke: 'days', z: 'days' };
  const from = (inputs: string): typeof points => points.filter((point) => point.inputs === inputs);
  return draw({
    height: 380,
    marginTop: 50,
    x: { label: 'changed records a day (k)', type: 'log', base: 4, tickFormat: 'd', inset: 8 },
    y: {
      label: "connections a day (solid: our sizes; dashed: the paper's)",
      type: 'log',
      grid: true,
      ticks: 5,
      tickFormat: '~g',
      nice: true,
    },
    fx: { label: null },
    color: { legend: true, domain: [...new Set(points.map(({ days }) => days))] },
    marks: [
      Plot.line(from('our sizes'), { ...channels, marker: 'dot' }),
      Plot.line(from("the paper's inputs"), { ...channels, strokeDasharray: '4 3' }),
    ],
  });
}

/** Markup by section id. */
export function plotsOf(report: Report): Map<string, string> {
  const depths = report.depths.map(({ m, down, keys }) => ({ x: m, y: down.total, name: keys }));
  const contexts = report.views.flatMap(({ view, byDepth }) =>
    byDepth.map((count, depth) => ({ view, depth, count })),
  );
  return new Map([
    ['modes', modesPlot(report)],
    [
      'depths',
      labelledLines(depths, {
        height: 320,
        x: { label: 'm' },
        y: { label: 'bytes from the origin', grid: true, zero: true },
      }),
    ],
    ['leaf-only', leafOnlyPlot(report)],
    ['schemes', schemesPlot(report)],
    [
      'depth',
      draw({
        height: 300,
        x: { label: 'depth (edges)', type: 'band' },
        y: { label: 'contexts', grid: true },
        color: { legend: true },
        marks: [Plot.barY(contexts, { x: 'depth', y: 'count', fill: 'view' })],
      }),
    ],
    ['surface', crossoverPlot(report)],
  ]);
}
