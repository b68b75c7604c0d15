import path from 'node:path';
import { parseHost } from '../../certs/path/host.js';
import { InputError, readOr, within } from '../../shared/base/errors.js';
import { quoted } from '../../shared/base/text.js';
import { checkWait, parseDuration } from '../../shared/base/time.js';
import { log } from '../notice.js';
import { encodePin, type PinRecord } from '../store/pin.js';
import { checkSourceQuickly } from '../store/quick-check.js';
import { feedOf, type StateSource } from '../store/source.js';

export interface HookOptions extends StateSource {
  /** Hosts that get only Node's ordinary verification: names, IP addresses and `*.name` patterns, without ports. */
  readonly exempt?: readonly string[] | undefined;
  /** Hosts whose name the program checks itself, in `checkServerIdentity`. Their path and revocation are still checked. */
  readonly ownNameCheck?: readonly string[] | undefined;
  /** Logs refused connections on stderr. */
  readonly logRefusals?: boolean | undefined;
  /** Enforces nothing: every host gets only Node's ordinary verification, and what LR+ would refuse is logged. */
  readonly reportOnly?: boolean | undefined;
  /** Milliseconds between polls of `feed`. Default: one minute. */
  readonly interval?: number | undefined;
}

/** Validated options as plain data, which can be passed to workers. Equal settings serialize to equal JSON. */
export interface Settings extends Omit<HookOptions, 'publisher' | 'view'> {
  readonly folder: string | undefined;
  /** The key and view to follow, as a pin record in base64. It is present if the state folder is optional. */
  readonly pin: string | undefined;
  /** Why there can be no state, in a program that was allowed to start all the same. */
  readonly problem?: string;
  readonly exempt: readonly string[];
  readonly ownNameCheck: readonly string[];
  readonly logRefusals: boolean;
  readonly reportOnly: boolean;
}

const VARIABLES = [
  'STATE',
  'PUBLISHER',
  'VIEW',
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

/** Validates the options. Paths are made absolute, because the program may change its working directory. */
export function settingsOf(folder: string | undefined, options: HookOptions, pin?: PinRecord): Settings {
  const {
    exempt = [],
    ownNameCheck = [],
    logRefusals = false,
    reportOnly = false,
    feed,
    interval,
    ...others
  } = options;
  const unknown = Object.keys(others).find((name) => name !== 'publisher' && name !== 'view');
  if (unknown) throw new InputError(`register has no option ${quoted(unknown)}`);
  if (typeof logRefusals !== 'boolean') throw new InputError('"logRefusals" must be true or false');
  if (typeof reportOnly !== 'boolean') throw new InputError('"reportOnly" must be true or false');
  if (interval !== undefined && feed === undefined) throw new InputError('a polling interval needs a feed');
  return {
    folder: folder && path.resolve(folder),
    pin: pin && encodePin(pin).toString('base64'),
    exempt: hostList('exempt', exempt),
    ownNameCheck: hostList('ownNameCheck', ownNameCheck),
    logRefusals,
    reportOnly,
    feed: feed === undefined ? undefined : feedOf(feed),
    interval: interval === undefined ? undefined : checkWait('the polling interval', interval),
  };
}

/**
 * Checks that the settings can supply state, and adds the key and view to follow. Throws if they cannot, except with
 * `mustStart` or in report-only mode. The program then starts, and each connection gets the error instead. If a folder
 * is the only source, each connection looks at it again, since it may have been filled in the meantime.
 */
export function withSource(
  settings: Settings,
  { publisher, view }: StateSource,
  mustStart = false,
): Settings {
  const { folder, feed } = settings;
  try {
    const pin = checkSourceQuickly(folder, { feed, publisher, view });
    return { ...settings, pin: pin && encodePin(pin).toString('base64') };
  } catch (error) {
    if (!((mustStart || settings.reportOnly) && error instanceof InputError)) throw error;
    if (settings.reportOnly) log(`warning: no connection can be checked: ${error.message}`);
    const isFolderAlone = folder !== undefined && (feed ?? publisher ?? view) === undefined;
    return isFolderAlone ? settings : { ...settings, feed: undefined, problem: error.message };
  }
}

function splitList(text: string): string[] {
  return text.match(/[^\s,]+/g) ?? [];
}

function parseSwitch(text: string): boolean {
  if (/^(1|true|yes|on)$/i.test(text)) return true;
  if (/^(0|false|no|off)$/i.test(text)) return false;
  throw new InputError(`${quoted(text)} is neither 1 nor 0`);
}

/** Whether the variables ask for report-only mode, whatever is wrong with the others. */
export function isReportOnly(environment: NodeJS.ProcessEnv): boolean {
  return readOr(false, () => parseSwitch(environment['LRPLUS_REPORT_ONLY']?.trim() ?? ''));
}

/** Reads the `LRPLUS_` variables. An empty variable counts as unset. */
export function optionsFromEnvironment(
  environment: NodeJS.ProcessEnv,
): HookOptions & { state: string | undefined } {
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

  return {
    state: read('LRPLUS_STATE', String),
    publisher: read('LRPLUS_PUBLISHER', String),
    view: read('LRPLUS_VIEW', String),
    exempt: read('LRPLUS_EXEMPT', splitList),
    ownNameCheck: read('LRPLUS_OWN_NAME_CHECK', splitList),
    logRefusals: read('LRPLUS_LOG_REFUSALS', parseSwitch),
    reportOnly: read('LRPLUS_REPORT_ONLY', parseSwitch),
    feed: read('LRPLUS_FEED', String),
    interval: read('LRPLUS_INTERVAL', parseDuration),
  };
}
