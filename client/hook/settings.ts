import path from 'node:path';
import { parseHost } from '../../certs/path/host.js';
import { InputError, readOr, within } from '../../shared/base/errors.js';
import { quoted } from '../../shared/base/text.js';
import { checkWait, parseDuration } from '../../shared/base/time.js';

export interface HookOptions {
  /** Hosts that get only Node's ordinary verification: names, IP addresses and `*.name` patterns, without ports. */
  readonly exempt?: readonly string[] | undefined;
  /** Hosts whose name the program checks itself, in `checkServerIdentity`. Their path and revocation are still checked. */
  readonly ownNameCheck?: readonly string[] | undefined;
  /** Logs refused connections on stderr. */
  readonly logRefusals?: boolean | undefined;
  /** Enforces nothing: every host gets only Node's ordinary verification, and what LR+ would refuse is logged. */
  readonly reportOnly?: boolean | undefined;
  /** A feed to sync the state folder from in the background: a folder or an HTTP(S) address. */
  readonly feed?: string | undefined;
  /** Milliseconds between polls of `feed`. Default: one minute. */
  readonly interval?: number | undefined;
}

/** Validated options as plain data, which can be passed to workers. Equal settings serialize to equal JSON. */
export interface Settings extends HookOptions {
  readonly folder: string;
  readonly exempt: readonly string[];
  readonly ownNameCheck: readonly string[];
  readonly logRefusals: boolean;
  readonly reportOnly: boolean;
}

const VARIABLES = [
  'STATE',
  'EXEMPT',
  'OWN_NAME_CHECK',
  'LOG_REFUSALS',
  'REPORT_ONLY',
  'FEED',
  'INTERVAL',
].map((name) => `LRPLUS_${name}`);
const OTHER_VARIABLES = ['LRPLUS_PASSPHRASE', 'LRPLUS_DATA'];

/** Normalizes a host name or an IP address, so that different spellings of one host compare equal. */
function canonical(host: string): string {
  const { text, address } = parseHost(host);
  return address ? `[${address.toString('hex')}]` : text;
}

function hostList(option: string, entries: readonly string[]): string[] {
  if (!Array.isArray(entries) || !entries.every((entry) => typeof entry === 'string'))
    throw new InputError(`"${option}" must be a list of hosts`);
  const parse = (entry: string): string =>
    entry.startsWith('*.') ? `.${parseHost(entry.slice(2)).text}` : canonical(entry);
  return within(`the ${option} list takes names, addresses and *.name, without a port`, () =>
    [...new Set(entries.map(parse))].sort(),
  );
}

/** Whether `host` matches an entry of one of the settings' lists of hosts. */
export function isListed(list: readonly string[], host: string): boolean {
  if (list.length === 0) return false;
  return readOr(false, () => {
    const name = canonical(host);
    return list.some((entry) => (entry.startsWith('.') ? name.endsWith(entry) : name === entry));
  });
}

function feedOf(feed: string): string {
  if (typeof feed !== 'string' || !feed) throw new InputError('the feed must be a folder or an address');
  if (!feed.includes('://')) return path.resolve(feed);
  if (/^https?:/i.test(feed) && URL.canParse(feed)) return feed;
  throw new InputError(`the feed ${quoted(feed)} is not a folder or an http:// or https:// address`);
}

/** Validates the options. Paths are made absolute, because the program may change its working directory. */
export function settingsOf(folder: string, options: HookOptions): Settings {
  const {
    exempt = [],
    ownNameCheck = [],
    logRefusals = false,
    reportOnly = false,
    feed,
    interval,
    ...others
  } = options;
  const [unknown] = Object.keys(others);
  if (unknown) throw new InputError(`register has no option ${quoted(unknown)}`);
  if (typeof logRefusals !== 'boolean') throw new InputError('"logRefusals" must be true or false');
  if (typeof reportOnly !== 'boolean') throw new InputError('"reportOnly" must be true or false');
  if (interval !== undefined && feed === undefined) throw new InputError('a polling interval needs a feed');
  return {
    folder: path.resolve(folder),
    exempt: hostList('exempt', exempt),
    ownNameCheck: hostList('ownNameCheck', ownNameCheck),
    logRefusals,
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

/** Reads the `LRPLUS_` variables. An empty variable counts as unset. */
export function settingsFromEnvironment(environment: NodeJS.ProcessEnv): Settings {
  const read = <T>(name: string, parse: (text: string) => T): T | undefined => {
    const text = environment[name]?.trim();
    return text ? within(name, () => parse(text)) : undefined;
  };
  const known = [...VARIABLES, ...OTHER_VARIABLES];
  const unknown = Object.keys(environment).filter(
    (name) => name.startsWith('LRPLUS_') && !known.includes(name),
  );
  const warning = `${unknown.map(quoted).join(', ')} has no effect; lrplus/register reads ${VARIABLES.join(', ')}`;
  if (unknown.length > 0) process.emitWarning(warning, 'LrplusWarning');

  const folder = read('LRPLUS_STATE', String);
  if (!folder) throw new InputError('set LRPLUS_STATE to a folder that "lrplus sync" has installed state in');
  return settingsOf(folder, {
    exempt: read('LRPLUS_EXEMPT', (text) => text.match(/[^\s,]+/g) ?? []),
    ownNameCheck: read('LRPLUS_OWN_NAME_CHECK', (text) => text.match(/[^\s,]+/g) ?? []),
    logRefusals: read('LRPLUS_LOG_REFUSALS', parseSwitch),
    reportOnly: read('LRPLUS_REPORT_ONLY', parseSwitch),
    feed: read('LRPLUS_FEED', String),
    interval: read('LRPLUS_INTERVAL', parseDuration),
  });
}
