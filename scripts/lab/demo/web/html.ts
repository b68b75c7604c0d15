import { escapeHtml } from '../../../../shared/base/text.js';

/** HTML that needs no further escaping. */
export interface Html {
  readonly markup: string;
}

type Part = Html | string | number | false | undefined | readonly Part[];

function render(part: Part): string {
  if (part === false || part === undefined) return '';
  if (typeof part !== 'object') return escapeHtml(String(part));
  return 'markup' in part ? part.markup : part.map(render).join('');
}

/** A template tag that escapes every interpolated value, except `Html` that it produced itself. */
export function markup(pieces: TemplateStringsArray, ...parts: Part[]): Html {
  return { markup: pieces.reduce((html, piece, i) => html + render(parts[i - 1]) + piece) };
}

interface ButtonOptions {
  /** The label for screen readers, needed where several buttons have the same text. */
  readonly label?: string;
  readonly pressed?: boolean;
  readonly kind?: string;
}

/** A submit button. Keep `id` the same when a button toggles (Revoke, Lift), so that it keeps the focus. */
export function button(
  id: string,
  action: string,
  text: Part,
  { label, pressed, kind = '' }: ButtonOptions = {},
): Html {
  const aria = [
    label && markup` aria-label="${label}"`,
    pressed !== undefined && markup` aria-pressed="${String(pressed)}"`,
  ];
  return markup`<button id="${id}" class="${kind}" name="action" value="${action}"${aria}>${text}</button>`;
}
