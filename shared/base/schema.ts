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
    throw new InputError(`not valid JSON, or truncated (${printable(messageOf(error), 160)})`);
  }
}

/** Parses JSON that people edit. A repeated key is an error, since `JSON.parse` would silently drop its first value. */
export function parseUserJson(text: string): unknown {
  const value = parseJson(text);
  const keysByDepth: Set<string>[] = [];
  // Escapes are masked first, so that a string ends at the next quote.
  const masked = text.replace(/\\./g, '__');
  for (const { 0: token, 1: quotedKey = '', 2: colon, index } of masked.matchAll(/[{}]|("[^"]*")(\s*:)?/g)) {
    if (token === '{') keysByDepth.push(new Set());
    if (token === '}') keysByDepth.pop();
    if (!colon) continue;
    const keys = keysByDepth.at(-1)!;
    const key = JSON.parse(text.slice(index, index + quotedKey.length)) as string;
    if (keys.has(key))
      throw new InputError(
        `line ${lineAt(text, index)}: the key ${quoted(key)} appears twice; merge its values`,
      );
    keys.add(key);
  }
  return value;
}

/** Checks a value against a schema. The error names the first invalid field. */
export function conform<S extends v.GenericSchema>(schema: S, value: unknown): v.InferOutput<S> {
  const result = v.safeParse(schema, value, { abortEarly: true });
  if (result.success) return result.output;
  const [issue] = result.issues;
  let problem = issue.message;
  if (issue.expected === 'never') problem = 'not a known field';
  else if (issue.received === 'undefined') problem = 'missing';
  throw new InputError(printable(`${v.getDotPath(issue) ?? 'the top level'}: ${problem}`, 300));
}
