import * as v from 'valibot';
import { InputError, messageOf } from './errors.js';
import type { Digest } from './hash.js';
import { lineAt, printable, quoted } from './text.js';

export const naturalSchema = v.pipe(v.number(), v.safeInteger(), v.minValue(0));

export function digestSchema<D extends Digest = Digest>(): v.GenericSchema<D> {
  return v.custom<D>(
    (value) => typeof value === 'string' && /^[0-9a-f]{96}$/.test(value),
    'not a SHA-384 digest',
  );
}

export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    throw new InputError(`not valid JSON, or cut off (${printable(messageOf(error), 160)})`);
  }
}

/** For JSON that people edit. `JSON.parse` keeps the last of two equal keys, and would drop the other's rules. */
export function parseUserJson(text: string): unknown {
  const value = parseJson(text);
  const open: Set<string>[] = [];
  // Escapes are masked first, so that a string ends at the next quote.
  const masked = text.replace(/\\./g, '__');
  for (const { 0: token, 1: quotedKey = '', 2: colon, index } of masked.matchAll(/[{}]|("[^"]*")(\s*:)?/g)) {
    if (token === '{') open.push(new Set());
    if (token === '}') open.pop();
    if (!colon) continue;
    const keys = open.at(-1)!;
    const key = JSON.parse(text.slice(index, index + quotedKey.length)) as string;
    if (keys.has(key))
      throw new InputError(
        `line ${lineAt(text, index)}: ${quoted(key)} is given twice; join the two into one`,
      );
    keys.add(key);
  }
  return value;
}

/** Checks a value against a schema. The error names the first field at fault. */
export function conform<S extends v.GenericSchema>(schema: S, value: unknown): v.InferOutput<S> {
  const result = v.safeParse(schema, value, { abortEarly: true });
  if (result.success) return result.output;
  const [issue] = result.issues;
  let problem = issue.message;
  if (issue.expected === 'never') problem = 'not a known field';
  else if (issue.received === 'undefined') problem = 'missing';
  throw new InputError(printable(`${v.getDotPath(issue) ?? 'the top level'}: ${problem}`, 300));
}
