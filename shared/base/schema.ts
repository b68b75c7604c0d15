import * as v from 'valibot';
import { InputError, messageOf } from './errors.js';
import type { Digest } from './hash.js';
import { printable } from './text.js';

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
