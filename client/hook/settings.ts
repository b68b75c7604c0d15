import path from 'node:path';
import { parseHost } from '../../certs/path/host.js';
import { InputError, within } from '../../shared/base/errors.js';
import { quoted } from '../../shared/base/text.js';
import { checkWait, parseDuration } from '../../shared/base/time.js';

export interface Policy {
  /** Names, addresses and `*.name` patterns that get Node's ordinary verification instead. */
  readonly exempt?: readonly string[] | undefined;
  /** Every host gets Node's ordinary verification, and what would be refused is logged. */
  readonly reportOnly?: boolean | undefined;
  /** A folder or an HTTP(S) address to follow. */
  readonly feed?: string | undefined;
  /** Milliseconds between polls of the feed. */
  readonly interval?: number | undefined;
}

/** Plain data, so that workers can be given it. Equal settings give equal JSON. */
export interface Settings extends Policy {
  readonly folder: string;
  readonly exempt: readonly string[];
  readonly reportOnly: boolean;
}

const VARIABLES = ['STATE', 'EXEMPT', 'REPORT_ONLY', 'FEED', 'INTERVAL'].map((name) => `LRPLUS_${name}`);
const OTHERS_OF_OURS = ['LRPLUS_PASSPHRASE', 'LRPLUS_DATA'];

function canonical(host: string): string {
  const { text, address } = parseHost(host);
  return address ? `[${address.toString('hex')}]` : text;
}

function exemption(entry: string): string {
  return within('the exempt list takes names, addresses and *.name, without a port', () =>
    entry.startsWith('*.') ? `.${parseHost(entry.slice(2)).text}` : canonical(entry),
  );
}

export function isExempt({ exempt }: Settings, host: string): boolean {
  if (exempt.length === 0) return false;
  try {
    const name = canonical(host);
    return exempt.some((entry) => (entry.startsWith('.') ? name.endsWith(entry) : name === entry));
  } catch (error) {
    if (error instanceof InputError) return false;
    throw error;
  }
}

function feedOf(feed: string): string {
  if (typeof feed !== 'string' || !feed) throw new InputError('the feed must be a folder or an address');
  if (!feed.includes('://')) return path.resolve(feed);
  if (/^https?:/i.test(feed) && URL.canParse(feed)) return feed;
  throw new InputError(`the feed ${quoted(feed)} is not a folder or an http:// or https:// address`);
}

/** Paths become absolute, since the program may change its directory. */
export function settingsOf(folder: string, policy: Policy): Settings {
  const { exempt = [], reportOnly = false, feed, interval, ...others } = policy;
  const [unknown] = Object.keys(others);
  if (unknown) throw new InputError(`register has no option ${quoted(unknown)}`);
  if (!Array.isArray(exempt) || !exempt.every((entry) => typeof entry === 'string'))
    throw new InputError('"exempt" must be a list of hosts');
  if (typeof reportOnly !== 'boolean') throw new InputError('"reportOnly" must be true or false');
  if (interval !== undefined && feed === undefined) throw new InputError('an interval needs a feed to poll');
  return {
    folder: path.resolve(folder),
    exempt: [...new Set(exempt.map(exemption))].sort(),
    reportOnly,
    feed: feed === undefined ? undefined : feedOf(feed),
    interval: interval === undefined ? undefined : checkWait('the polling interval', interval),
  };
}

function parseSwitch(text: string): boolean {
  if (/^(1|true|yes|on)$/i.test(text)) return true;
  if (/^(0|false|no|off)$/i.test(text)) return false;
  throw new InputError(`${quoted(text)} is neither 1 nor 0`);
}

/** An empty variable counts as unset. */
export function settingsFromEnvironment(environment: NodeJS.ProcessEnv): Settings {
  const read = <T>(name: string, parse: (text: string) => T): T | undefined => {
    const text = environment[name]?.trim();
    return text ? within(name, () => parse(text)) : undefined;
  };
  const stray = Object.keys(environment).filter(
    (name) => name.startsWith('LRPLUS_') && ![...VARIABLES, ...OTHERS_OF_OURS].includes(name),
  );
  const ignored = `${stray.map(quoted).join(', ')} has no effect; lrplus/register reads ${VARIABLES.join(', ')}`;
  if (stray.length > 0) process.emitWarning(ignored, 'LrplusWarning');

  const folder = read('LRPLUS_STATE', String);
  if (!folder) throw new InputError('set LRPLUS_STATE to a folder that "lrplus sync" has installed state in');
  return settingsOf(folder, {
    exempt: read('LRPLUS_EXEMPT', (text) => text.match(/[^\s,]+/g) ?? []),
    reportOnly: read('LRPLUS_REPORT_ONLY', parseSwitch),
    feed: read('LRPLUS_FEED', String),
    interval: read('LRPLUS_INTERVAL', parseDuration),
  });
}
