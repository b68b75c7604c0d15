import { type Command, InvalidArgumentError, Option } from 'commander';
import { readPassphrase } from '../../certs/files/keys.js';
import { InputError } from '../../shared/base/errors.js';
import { parseDuration, parseTime } from '../../shared/base/time.js';

export interface CommonFlags {
  readonly json?: boolean;
}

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
  return new Option('--at <time>', 'act as if it were this ISO 8601 time').argParser(parse);
}

export function algorithmOption(): Option {
  return new Option('--algorithm <name>', 'the keys to mint').choices(['p256', 'rsa2048', 'ml-dsa-44']);
}

export function passphraseOption(): Option {
  return new Option('--passphrase-file <file>', 'for encrypted keys and PKCS#12 (or set LRPLUS_PASSPHRASE)');
}

export function passphraseFrom(file: string | undefined): string | undefined {
  return file === undefined ? process.env['LRPLUS_PASSPHRASE'] : readPassphrase(file);
}

/** Splits `NAME=PATH` arguments. A name may come several times. */
export function byName(flag: string, entries: readonly string[]): Record<string, string[]> {
  const named = new Map<string, string[]>();
  for (const entry of entries) {
    const [, name, path] = /^([^=]+)=(.+)$/s.exec(entry) ?? [];
    if (!name || !path) throw new InputError(`${flag} takes NAME=PATH, not "${entry}"`);
    named.set(name, [...(named.get(name) ?? []), path]);
  }
  return Object.fromEntries(named);
}

/** Commander would keep the last value and drop, say, a policy file without a word. */
export function refuseRepeats(command: Command): void {
  for (const option of command.options.filter(({ required }) => required)) {
    let seen = 0;
    command.on(`option:${option.name()}`, (value: string) => {
      if (value === '') throw new InputError(`${option.long} is empty`);
      if (++seen > 1 && !option.variadic) throw new InputError(`${option.long} can be given only once`);
    });
  }
}
