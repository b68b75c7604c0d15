import * as Plot from '@observablehq/plot';
import { parseHTML } from 'linkedom';
import type { Report } from './report.js';

type Point = { x: number; y: number; name: string };

/** The Okabe-Ito palette, whose colours colour-blind readers can tell apart. */
const COLOURS = ['#0072b2', '#e69f00', '#009e73', '#cc79a7', '#999999', '#56b4e9', '#d55e00', '#f0e442'];

function draw(options: Plot.PlotOptions): string {
  const { document } = parseHTML('<!doctype html><html></html>') as { document: never };
  const defaults = {
    document,
    width: 760,
    marginLeft: 64,
    marginBottom: 40,
    marginTop: 30,
    style: { fontSize: '13px', background: 'white', color: '#222' },
  };
  const color = { range: COLOURS, ...options.color };
  return (Plot.plot({ ...defaults, ...options, color }) as { outerHTML: string }).outerHTML;
}

/** Draws lines with a label at the end of each. Without a legend, the result is a single SVG element. */
function labelledLines(points: readonly Point[], options: Plot.PlotOptions): string {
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
  const points = modes.flatMap(({ subject, mode, down }) => [
    { subject, mode, part: 'certificates', bytes: down.certificates },
    { subject, mode, part: 'selector or catalog', bytes: down.closure },
    { subject, mode, part: 'TLS record overhead', bytes: down.recordOverhead },
    { subject, mode, part: 'the rest', bytes: down.rest },
  ]);
  return draw({
    marginLeft: 140,
    marginRight: 130,
    x: { label: 'bytes from the origin', grid: true },
    y: { label: null, domain: [...new Set(modes.map(({ mode }) => mode))] },
    fy: { label: null, domain: [...new Set(modes.map(({ subject }) => subject))] },
    color: { legend: true, domain: [...new Set(points.map(({ part }) => part))] },
    marks: [Plot.barX(points, { x: 'bytes', y: 'mode', fy: 'subject', fill: 'part' })],
  });
}

/** Plots the bytes from the origin against m. */
function bytesByM(points: readonly Point[], label: string): string {
  return labelledLines(points, {
    height: 320,
    x: { label: 'dependencies (m)' },
    y: { label, grid: true, zero: true },
  });
}

function depthsPlot({ depths }: Report): string {
  const points = depths.map(({ m, down, keys }) => ({ x: m, y: down.total, name: keys }));
  return bytesByM(points, 'bytes from the origin');
}

/** Plots only the last key algorithm, which has the largest certificates. */
function leafOnlyPlot({ leafOnly }: Report): string {
  const { keys, plain, compressed = plain } = leafOnly.at(-1)!;
  const line = (name: string, field: 'plain' | 'compressed' | 'leafOnly'): Point[] =>
    leafOnly.filter((row) => row.keys === keys).map((row) => ({ x: row.m, y: row[field]!, name }));
  // If compression saves little, its line would overlap the line of plain TLS, so the two are drawn as one.
  const others =
    compressed < 0.95 * plain
      ? [...line('plain TLS', 'plain'), ...line('RFC 8879', 'compressed')]
      : line(compressed === plain ? 'plain TLS' : 'plain TLS, RFC 8879', 'plain');
  return bytesByM([...others, ...line('LR+, leaf only', 'leafOnly')], `bytes from the origin, ${keys}`);
}

function schemesPlot({ sizes, depths }: Report): string {
  const ours = depths
    .filter(({ keys }) => keys === depths[0]!.keys)
    .map(({ m, down }) => ({ x: m, y: down.closure, name: 'LR+ selector' }));
  const others = sizes.map(({ m, bytes, scheme }) => ({ x: m, y: bytes, name: scheme }));
  return labelledLines([...ours, ...others], {
    x: { label: 'dependencies of the lineage (m)', ticks: ours.map(({ x }) => x) },
    y: {
      label: 'closure bytes on each connection (log scale)',
      type: 'log',
      grid: true,
      ticks: [100, 300, 1000, 3000, 10_000, 30_000],
      tickFormat: ',',
      domain: [80, 60_000],
    },
  });
}

function contextsPlot({ views }: Report): string {
  const points = views.flatMap(({ view, byDepth }) =>
    byDepth.map((count, depth) => ({ view, depth, count })),
  );
  return draw({
    height: 300,
    x: { label: 'depth (edges)', type: 'band' },
    y: { label: 'contexts', grid: true },
    color: { legend: true },
    marks: [Plot.barY(points, { x: 'depth', y: 'count', fill: 'view' })],
  });
}

function crossoverPlot({ views }: Report): string {
  const points = views.flatMap(({ view, surface }) =>
    surface.map((at) => ({ ...at, view, days: `H = ${at.days}` })),
  );
  const inPaper = points.filter(({ paper }) => paper);
  const channels = { x: 'changes', fx: 'view', stroke: 'days', z: 'days' };
  const label = "connections a day (solid: measured sizes; dashed: the paper's sizes)";
  return draw({
    height: 380,
    marginTop: 50,
    x: { label: 'changed records a day (k)', type: 'log', base: 4, tickFormat: 'd', inset: 8 },
    y: { label, type: 'log', grid: true, ticks: 5, tickFormat: '~g', nice: true },
    fx: { label: null },
    color: { legend: true, domain: [...new Set(points.map(({ days }) => days))] },
    marks: [
      Plot.line(points, { ...channels, y: 'crossover', marker: 'dot' }),
      Plot.line(inPaper, { ...channels, y: 'paper', strokeDasharray: '4 3' }),
    ],
  });
}

/** Returns the markup of each plot, by the ID of the section that it belongs to. */
export function plotsOf(report: Report): Map<string, string> {
  return new Map([
    ['modes', modesPlot(report)],
    ['depths', depthsPlot(report)],
    ['leaf-only', leafOnlyPlot(report)],
    ['schemes', schemesPlot(report)],
    ['depth', contextsPlot(report)],
    ['surface', crossoverPlot(report)],
  ]);
}
