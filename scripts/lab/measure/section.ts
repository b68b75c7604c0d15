import type { Cell } from '../../cli/table.js';

/** One table of the report, for a terminal or a page. */
export interface Section {
  readonly id: string;
  readonly title: string;
  readonly note: string;
  readonly head: readonly string[];
  readonly rows: readonly (readonly Cell[])[];
}
