import { CommanderError } from 'commander';
import { InputError, messageOf, Rejection, UpdateError } from '../../shared/base/errors.js';
import { printable } from '../../shared/base/text.js';
import type { CommonFlags } from './options.js';

/** Keeps line breaks and tabs, and escapes whatever else could drive a terminal. */
export function forTerminal(text: string): string {
  return text.replace(/[^\n\t]+/g, (part) => printable(part, Infinity));
}

/** Progress and logs. One call is one line, whatever the text holds. */
export function log(message: string): void {
  process.stderr.write(`${printable(message)}\n`);
}

export function printJson(value: unknown): void {
  // JSON leaves DEL, the C1 controls and direction marks raw, and a terminal would act on them.
  const escape = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  process.stdout.write(
    `${JSON.stringify(value).replace(/[\u007f-\u009f\u2028-\u202e\u2066-\u2069]/g, escape)}\n`,
  );
}

export function printLines(lines: readonly string[]): void {
  process.stdout.write(`${forTerminal(lines.join('\n'))}\n`);
}

export function printResult({ json }: CommonFlags, result: unknown, lines: () => readonly string[]): void {
  if (json) printJson(result);
  else printLines(lines());
}

/** Labels and values in two columns. */
export function fields(entries: Record<string, string | number | undefined>): string[] {
  const present = Object.entries(entries).filter(([, value]) => value !== undefined);
  const width = Math.max(...present.map(([label]) => label.length));
  return present.map(([label, value]) => `  ${label.padEnd(width)}  ${value}`);
}

/** Says what went wrong, and gives the exit status. */
export function reportFailure(
  error: unknown,
  { json, verb }: { json: boolean; verb: string | undefined },
): number {
  if (error instanceof CommanderError && error.exitCode === 0) return 0;
  const refused = error instanceof Rejection || error instanceof UpdateError;
  const usage = error instanceof CommanderError;
  const reason = refused || error instanceof InputError ? error.code : usage ? 'bad-input' : 'internal-error';
  const message = usage
    ? `${error.message.replace(/^error: |\(outputHelp\)/, '').replace(/\n/g, ' ') || 'name a verb'} (see --help)`
    : messageOf(error);

  log(refused ? `refused (${reason}): ${message}` : `lrplus: ${message}`);
  if (reason === 'internal-error' && error instanceof Error)
    process.stderr.write(`${forTerminal(error.stack ?? '')}\n`);
  if (json) {
    const shape =
      verb === 'serve' ? { event: 'error' } : (verb === 'get' || verb === 'verify') && { accepted: false };
    printJson({ ...shape, reason, message, ...(error instanceof Rejection && error.selected) });
  }
  return refused ? 1 : 2;
}

export function untilInterrupted(): Promise<unknown> {
  return new Promise((resolve) => process.once('SIGINT', resolve).once('SIGTERM', resolve));
}
