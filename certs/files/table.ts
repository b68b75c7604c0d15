import { createRequire } from 'node:module';
import type * as Csv from 'csv-parse/sync';
import { InputError, messageOf } from '../../shared/base/errors.js';
import { printable } from '../../shared/base/text.js';

const DELIMITERS = [',', ';', '\t', '|'];
const TITLE_ROWS = 20;

export interface Row {
  /** The row number that a spreadsheet would show. */
  readonly number: number;
  /** Returns the cell's trimmed text, or '' if the table has no such column. */
  cell(column: string): string;
}

export interface Table {
  /** The lines above the header. */
  readonly title: string;
  readonly columns: readonly string[];
  readonly rows: readonly Row[];
}

/** Normalizes a column name, so that case, spaces and punctuation do not matter. */
export function columnKey(name: string): string {
  return name.toLowerCase().replace(/[^a-z0-9]/g, '');
}

function findHeader(
  text: string,
  isKeyColumn: (key: string) => boolean,
): { skip: number; delimiter: string } | undefined {
  const lines = text.slice(0, 64 * 1024).split('\n', TITLE_ROWS);
  for (const [skip, line] of lines.entries()) {
    if (line.startsWith('#')) continue;
    const splits = DELIMITERS.map((delimiter) => ({ delimiter, keys: line.split(delimiter).map(columnKey) }));
    const [best] = splits
      .filter(({ keys }) => keys.some(isKeyColumn))
      .sort((a, b) => b.keys.length - a.keys.length);
    if (best) return { skip, delimiter: best.delimiter };
  }
  return undefined;
}

/** Calls `onRow` for each row as soon as it is parsed, so that parsing stops at the first bad row. */
function parseCsv(text: string, delimiter: string, onRow: (cells: string[], number: number) => void): void {
  // The CSV parser is loaded on demand, because most runs read no table.
  const { parse } = createRequire(import.meta.url)('csv-parse/sync') as typeof Csv;
  try {
    parse(text, {
      delimiter,
      record_delimiter: '\n',
      relax_column_count: true,
      skip_empty_lines: true,
      trim: delimiter !== '\t',
      on_record: (cells, { records, empty_lines }) => {
        onRow(cells, records + empty_lines);
        return null;
      },
    });
  } catch (error) {
    if (error instanceof InputError) throw error;
    throw new InputError(`the table is truncated or damaged (${printable(messageOf(error), 200)})`);
  }
}

/** Reads CSV, skipping any title rows. Returns undefined if no header has a column that `isKeyColumn` accepts. */
export function readTable(text: string, isKeyColumn: (key: string) => boolean): Table | undefined {
  const header = findHeader(text, isKeyColumn);
  if (!header) return undefined;
  let start = 0;
  for (let i = 0; i < header.skip; i++) start = text.indexOf('\n', start) + 1;

  let columns: string[] = [];
  const rows: Row[] = [];
  const indexOf = (column: string): number => {
    const index = columns.indexOf(column);
    if (columns.includes(column, index + 1))
      throw new InputError(`row ${header.skip + 1}: two columns are named "${column}"`);
    return index;
  };
  // Turn rows that have only delimiters into empty lines, which the parser skips quickly.
  const body = text.slice(start).replace(/^[ \t,;|]+$/gm, '');
  parseCsv(body, header.delimiter, (cells, line) => {
    const number = header.skip + line;
    if (columns.length === 0) columns = cells.map(columnKey);
    // Skip empty rows and the header, which appears more than once in concatenated files.
    if (cells.every((cell, column) => !cell.trim() || columnKey(cell) === columns[column])) return;
    const width = columns.findLastIndex(Boolean) + 1;
    if (cells.length < width || cells.slice(columns.length).some((cell) => cell.trim())) {
      throw new InputError(
        `row ${number} has ${cells.length} of ${width} cells: the table is truncated or damaged`,
      );
    }
    rows.push({ number, cell: (column) => cells[indexOf(column)]?.trim() ?? '' });
  });
  return { title: text.slice(0, start), columns, rows };
}
