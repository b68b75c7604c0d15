import { type Command, InvalidArgumentError, Option } from 'commander';
import { readPassphrase } from '../../certs/files/keys.js';
import { InputError } from '../../shared/base/errors.js';
import { parseDuration, parseTime } from '../../shared/base/time.js';

/** The flags that several commands share. */
export interface CommonFlags {
  readonly json?: boolean;
  readonly at?: Date | undefined;
  readonly passphraseFile?: string;
}

/** Wraps a parser so that Commander reports its errors together with the flag's name. */
function argument<T>(parse: (text: string) => T): (text: string) => T {
  return (text) => {
    try {
      return parse(text);
    } catch (error) {
      throw error instanceof InputError ? new InvalidArgumentError(error.message) : error;
    }
  };
}

export const duration = argument(parseDuration);

export function wholeNumber(least: number, most: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`It must be a whole number from ${least} to ${most}.`);
  };
}

export const port = wholeNumber(0, 65_535);

export function tlsVersion(text: string): 'TLSv1.2' | 'TLSv1.3' {
  const [, minor] = /^(?:tls ?v?)?1\.([23])$/i.exec(text) ?? [];
  if (!minor) throw new InvalidArgumentError('It must be TLSv1.2 or TLSv1.3.');
  return minor === '2' ? 'TLSv1.2' : 'TLSv1.3';
}

export function atOption(): Option {
  const parse = argument((text) => new Date(parseTime(text)));
  return new Option('--at <time>', 'use this ISO 8601 time instead of the current time').argParser(parse);
}

export function algorithmOption(): Option {
  const algorithms = ['p256', 'rsa2048', 'ml-dsa-44'];
  return new Option('--algorithm <name>', 'the key type of the test certificates').choices(algorithms);
}

export function passphraseOption(): Option {
  const help = 'a file with the passphrase for encrypted keys and PKCS#12 (or set LRPLUS_PASSPHRASE)';
  return new Option('--passphrase-file <file>', help);
}

export function passphraseFrom(file: string | undefined): string | undefined {
  return file === undefined ? process.env['LRPLUS_PASSPHRASE'] : readPassphrase(file);
}

/** Refuses an empty value or a repeated flag. Commander would keep the last value and silently drop the others. */
export function refuseRepeats(command: Command): void {
  for (const option of command.options.filter(({ required }) => required)) {
    let seen = false;
    command.on(`option:${option.name()}`, (value: string) => {
      if (value === '') throw new InputError(`the value of ${option.long} is empty`);
      if (seen && !option.variadic) throw new InputError(`${option.long} can be used only once`);
      seen = true;
    });
  }
}
