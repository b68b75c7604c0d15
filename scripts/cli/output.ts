import { CommanderError } from 'commander';
import { InputError, messageOf, Rejection, UpdateError } from '../../shared/base/errors.js';
import { printable } from '../../shared/base/text.js';
import type { CommonFlags } from './options.js';

/** Escapes every character that could control a terminal, except line breaks and tabs. */
export function forTerminal(text: string): string {
  return text.replace(/[^\n\t]+/g, (part) => printable(part, Infinity));
}

/** Writes one line to stderr. Line breaks in `message` are escaped, so that untrusted text cannot forge a line. */
export function log(message: string): void {
  process.stderr.write(`${printable(message)}\n`);
}

export function printJson(value: unknown): void {
  // JSON.stringify does not escape DEL, the C1 controls or direction marks, and a terminal would act on them.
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

/** Formats labels and values in two aligned columns, leaving out undefined values. */
export function fields(entries: Record<string, string | number | undefined>): string[] {
  const present = Object.entries(entries).filter(([, value]) => value !== undefined);
  const width = Math.max(...present.map(([label]) => label.length));
  return present.map(([label, value]) => `  ${label.padEnd(width)}  ${value}`);
}

/** Prints the error that ended a command, and returns the exit status. */
export function reportFailure(
  error: unknown,
  { json, command }: { json: boolean; command: string | undefined },
): number {
  if (error instanceof CommanderError && error.exitCode === 0) return 0;
  const refused = error instanceof Rejection || error instanceof UpdateError;
  const usage = error instanceof CommanderError;
  const reason = refused || error instanceof InputError ? error.code : usage ? 'bad-input' : 'internal-error';
  const message = usage
    ? `${error.message.replace(/^error: |\(outputHelp\)/, '').replace(/\n/g, ' ') || 'name a command to run'} (see --help)`
    : messageOf(error);

  log(refused ? `refused (${reason}): ${message}` : `lrplus: ${message}`);
  if (reason === 'internal-error' && error instanceof Error)
    process.stderr.write(`${forTerminal(error.stack ?? '')}\n`);
  if (json) {
    const event = command === 'serve' ? 'error' : undefined;
    const accepted = command === 'get' || command === 'verify' ? false : undefined;
    printJson({ event, accepted, reason, message, ...(error instanceof Rejection && error.selected) });
  }
  return refused ? 1 : 2;
}

export function untilInterrupted(): Promise<unknown> {
  return new Promise((resolve) => process.once('SIGINT', resolve).once('SIGTERM', resolve));
}
