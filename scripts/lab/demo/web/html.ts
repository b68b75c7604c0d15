import { escapeHtml } from '../../../../shared/base/text.js';

/** Markup that is safe as it stands. */
export interface Html {
  readonly markup: string;
}

type Part = Html | string | number | false | undefined | readonly Part[];

function render(part: Part): string {
  if (part === false || part === undefined) return '';
  if (typeof part !== 'object') return escapeHtml(String(part));
  return 'markup' in part ? part.markup : part.map(render).join('');
}

/** Whatever is put into the template is text, unless it came from this function. */
export function markup(pieces: TemplateStringsArray, ...parts: Part[]): Html {
  return { markup: pieces.reduce((whole, piece, i) => whole + render(parts[i - 1]) + piece) };
}

export interface ButtonOptions {
  /** What is read out, where the text alone would not tell one button from another. */
  readonly label?: string;
  readonly pressed?: boolean;
  readonly kind?: string;
}

/** A button keeps its `id` when its action turns into the opposite, so that it keeps the focus too. */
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
