import Table from 'cli-table3';
import { grouped } from '../../shared/base/text.js';

export type Cell = string | number;

const PARTS = ['top', 'bottom', 'mid', 'left', 'right'].flatMap((side) => [
  side,
  `${side}-mid`,
  `${side}-left`,
  `${side}-right`,
]);
const BORDERLESS = { ...Object.fromEntries(PARTS.map((part) => [part, ''])), middle: '' };

export function formatCell(cell: Cell): string {
  if (typeof cell === 'string') return cell;
  return Number.isInteger(cell) ? grouped(cell) : cell.toFixed(2);
}

/** Formats a table without borders, as lines of text. Columns with numbers are right-aligned. */
export function table(head: readonly string[], rows: readonly (readonly Cell[])[]): string[] {
  const drawn = new Table({
    head: [...head],
    chars: BORDERLESS,
    style: { head: [], border: [], 'padding-left': 2, 'padding-right': 0 },
    colAligns: head.map((_, column) =>
      rows.some((row) => typeof row[column] === 'number') ? 'right' : 'left',
    ),
  });
  for (const row of rows) drawn.push(row.map(formatCell));
  return drawn
    .toString()
    .split('\n')
    .map((line) => line.trimEnd());
}
