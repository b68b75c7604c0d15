import { escapeHtml, printable } from '../../../shared/base/text.js';
import { type Cell, formatCell } from '../../cli/table.js';
import { plotsOf } from './plots.js';
import type { Report } from './report.js';
import { type Section, sectionsOf } from './sections.js';

const STYLE = `
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 60rem; margin: 2rem auto; padding: 0 1rem; }
h2 { margin: 2.5rem 0 0; font-size: 1.2rem; }
p { margin: 0.3rem 0 1rem; color: #555; }
figure { margin: 0; }
.table { overflow-x: auto; margin-top: 1rem; }
table { border-collapse: collapse; font-size: 14px; font-variant-numeric: tabular-nums; }
th, td { padding: 0.2rem 0.6rem; border-bottom: 1px solid #ddd; text-align: left; white-space: nowrap; }
.number { text-align: right; }`;

function tableOf({ head, rows }: Section): string {
  const numeric = head.map((_, column) => rows.some((row) => typeof row[column] === 'number'));
  const line = (tag: string, cells: readonly Cell[]): string =>
    `<tr>${cells.map((cell, i) => `<${tag}${numeric[i] ? ' class="number"' : ''}>${escapeHtml(printable(formatCell(cell)))}</${tag}>`).join('')}</tr>`;
  return `<div class="table"><table>\n${[line('th', head), ...rows.map((row) => line('td', row))].join('\n')}\n</table></div>`;
}

/** Returns the report as one self-contained HTML page, with no scripts or external resources. */
export function pageOf(report: Report): string {
  const plots = plotsOf(report);
  const sections = sectionsOf(report).map(
    (section) =>
      `<section id="${section.id}"><h2>${escapeHtml(section.title)}</h2><p>${escapeHtml(section.note)}</p>\n${plots.get(section.id) ?? ''}${tableOf(section)}</section>`,
  );
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>lrplus measurements</title>
<style>${STYLE}</style>
<h1>Bytes that LR+ sends on real TLS connections</h1>
<p>Measured by <code>lrplus measure</code> on Node ${escapeHtml(report.node)}. The paper is Anis Bkakria, “Beyond Object Authentication: Context-Closed Post-Quantum Authentication for the WebPKI”, 2026.</p>
${sections.join('\n')}
</html>
`;
}
