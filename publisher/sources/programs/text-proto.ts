import { InputError } from '../../../shared/base/errors.js';
import { quoted } from '../../../shared/base/text.js';

// Protocol Buffers' text format, without a schema: https://protobuf.dev/reference/protobuf/textformat-spec/

const MAX_NESTING = 16;
const TOKEN = /\s+|#.*|("(?:[^"\\\n]|\\.){0,20000}"|'(?:[^'\\\n]|\\.){0,20000}'|[\w.+-]+|[{}<>[\]:,;])/y;
const ESCAPE = /\\(?:([0-7]{1,3})|x([0-9a-fA-F]{1,2})|(.))/g;
const ESCAPES: Record<string, string> = { a: '\x07', b: '\b', f: '\f', n: '\n', r: '\r', t: '\t', v: '\v' };

export interface Field {
  readonly name: string;
  readonly line: number;
  /** A message's fields, or a scalar without its quotes. A list counts as its field repeated. */
  readonly value: readonly Field[] | string;
}

interface Token {
  readonly text: string;
  readonly line: number;
}

function tokensOf(text: string): Token[] {
  const tokens: Token[] = [];
  for (let [at, line] = [0, 1]; at < text.length; at = TOKEN.lastIndex) {
    TOKEN.lastIndex = at;
    const [whole, token] = TOKEN.exec(text) ?? [];
    if (!whole) throw new InputError(`line ${line}: ${quoted(text.slice(at, at + 20))} cannot be read`);
    if (token) tokens.push({ text: token, line });
    else line += whole.split('\n').length - 1;
  }
  return tokens;
}

function unquote(literal: string): string {
  return literal
    .slice(1, -1)
    .replace(ESCAPE, (_, octal?: string, hex?: string, other: string = '') =>
      other ? (ESCAPES[other] ?? other) : String.fromCharCode(parseInt(octal ?? hex!, octal ? 8 : 16)),
    );
}

class Parser {
  readonly #tokens: readonly Token[];
  #index = 0;

  constructor(text: string) {
    this.#tokens = tokensOf(text);
  }

  #optional(pattern: RegExp): Token | undefined {
    return pattern.test(this.#tokens[this.#index]?.text ?? '') ? this.#tokens[this.#index++] : undefined;
  }

  #next(pattern: RegExp, what: string): Token {
    const token = this.#tokens[this.#index];
    const found = this.#optional(pattern);
    if (found) return found;
    throw new InputError(
      token ? `line ${token.line}: ${quoted(token.text)} stands where ${what} is due` : 'the file is cut off',
    );
  }

  #value(depth: number): Field['value'] {
    const { text, line } = this.#next(/^[{<"'\w.+-]/, 'a value');
    if (depth > MAX_NESTING) throw new InputError(`line ${line}: it is nested too deeply`);
    if (text === '{' || text === '<') return this.fields(text === '{' ? /^}/ : /^>/, depth + 1);
    if (!/^["']/.test(text)) return text;
    let joined = unquote(text);
    for (let more; (more = this.#optional(/^["']/));) joined += unquote(more.text);
    return joined;
  }

  /** Reads up to `end`, or with none given to the end of the file. */
  fields(end?: RegExp, depth = 0): Field[] {
    const fields: Field[] = [];
    while (end ? !this.#optional(end) : this.#index < this.#tokens.length) {
      const { text: name, line } = this.#next(/^[a-z_]\w*$/i, 'the name of a field');
      if (!/^[{<[]/.test(this.#tokens[this.#index]?.text ?? '')) this.#next(/^:/, 'a colon');
      if (!this.#optional(/^\[/)) fields.push({ name, line, value: this.#value(depth) });
      else if (!this.#optional(/^]/)) {
        do fields.push({ name, line, value: this.#value(depth) });
        while (this.#next(/^[,\]]/, 'a comma').text === ',');
      }
      this.#optional(/^[,;]/);
    }
    return fields;
  }
}

export function parseTextProto(text: string): Field[] {
  return new Parser(text).fields();
}
