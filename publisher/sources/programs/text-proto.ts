import { InputError } from '../../../shared/base/errors.js';
import { quoted } from '../../../shared/base/text.js';

// Parses Protocol Buffers' text format without a schema: https://protobuf.dev/reference/protobuf/textformat-spec/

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
  let line = 1;
  for (let at = 0; at < text.length; at = TOKEN.lastIndex) {
    TOKEN.lastIndex = at;
    const [matched, token] = TOKEN.exec(text) ?? [];
    if (!matched)
      throw new InputError(`line ${line}: ${quoted(text.slice(at, at + 20))} is not valid textproto`);
    if (token) tokens.push({ text: token, line });
    else line += matched.split('\n').length - 1;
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

  #isNext(pattern: RegExp): boolean {
    return pattern.test(this.#tokens[this.#index]?.text ?? '');
  }

  #optional(pattern: RegExp): Token | undefined {
    return this.#isNext(pattern) ? this.#tokens[this.#index++] : undefined;
  }

  #next(pattern: RegExp, what: string): Token {
    const token = this.#tokens[this.#index];
    const found = this.#optional(pattern);
    if (found) return found;
    if (!token) throw new InputError('the file is truncated');
    throw new InputError(`line ${token.line}: expected ${what}, but found ${quoted(token.text)}`);
  }

  #value(depth: number): Field['value'] {
    const { text, line } = this.#next(/^[{<"'\w.+-]/, 'a value');
    if (depth > MAX_NESTING) throw new InputError(`line ${line}: the blocks are nested too deeply`);
    if (text === '{' || text === '<') return this.fields(text === '{' ? /^}/ : /^>/, depth + 1);
    if (!/^["']/.test(text)) return text;
    let joined = unquote(text);
    while (this.#isNext(/^["']/)) joined += unquote(this.#next(/^["']/, 'a string').text);
    return joined;
  }

  /** Reads fields up to the token that matches `end`, or without `end` to the end of the file. */
  fields(end?: RegExp, depth = 0): Field[] {
    const fields: Field[] = [];
    while (end ? !this.#optional(end) : this.#index < this.#tokens.length) {
      const { text: name, line } = this.#next(/^[a-z_]\w*$/i, 'the name of a field');
      if (!this.#isNext(/^[{<[]/)) this.#next(/^:/, 'a colon');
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
