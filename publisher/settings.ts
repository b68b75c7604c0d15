import { existsSync } from 'node:fs';
import { InputError } from '../shared/base/errors.js';
import { DAY, LIMITS, SECOND } from '../shared/base/limits.js';
import { quoted } from '../shared/base/text.js';
import { formatTime } from '../shared/base/time.js';
import { checkViewName } from '../shared/feed/layout.js';
import { isUrl } from '../shared/io/http.js';

/** The options of `publish`. Each path may name a file or a folder, and durations are in milliseconds. */
export interface PublishOptions {
  /** The publisher's private key file. */
  readonly key: string;
  /** The feed's folder. */
  readonly feed: string;
  /** The root stores of each view, by the view's name. */
  readonly views: Readonly<Record<string, string | readonly string[]>>;
  /** The intermediate CA certificates. */
  readonly certs?: readonly string[] | undefined;
  /** Sources of CA revocations, as `PATH` for every view or `VIEW=PATH` for one. */
  readonly revoked?: readonly string[] | undefined;
  /** A CRLite folder, issuing CAs' CRLs, or leaves and their fingerprints, as `PATH` or `VIEW=PATH`. */
  readonly leafStatus?: readonly string[] | undefined;
  /** Certificates that are no longer revoked, as `PATH` or `VIEW=PATH`. */
  readonly lift?: readonly string[] | undefined;
  /** Sources that should stop limiting horizons, until a later run gives them again. Their revocations stay. */
  readonly retire?: readonly string[] | undefined;
  /** CA certificates to ask OCSP responders about. */
  readonly ocsp?: readonly string[] | undefined;
  /** The responder to ask instead of the one that each certificate names. */
  readonly ocspUrl?: string | undefined;
  /** The policy file. */
  readonly policy?: string | undefined;
  /** The longest that clients may rely on this epoch. The default is 7 days. */
  readonly horizon?: number | undefined;
  /** How far behind a client may be and still get a small update instead of a checkpoint. The default is 14 days. */
  readonly retain?: number | undefined;
  /** The publishing time. The default is now. */
  readonly at?: Date | undefined;
  readonly passphrase?: string | undefined;
  readonly dryRun?: boolean | undefined;
  /** Allows removing many roots or lineages at once, and a publishing time before the last epoch's. */
  readonly force?: boolean | undefined;
  /** Signs epochs that every client accepts as newer. Use it after a restored backup, damage or a wrong clock. */
  readonly recover?: boolean | undefined;
  readonly onProgress?: ((message: string) => void) | undefined;
}

const OPTIONS = [
  ...(['key', 'passphrase', 'feed', 'views', 'certs', 'policy', 'horizon', 'retain', 'at'] as const),
  ...(['revoked', 'leafStatus', 'lift', 'retire', 'ocsp', 'ocspUrl'] as const),
  ...(['dryRun', 'force', 'recover', 'onProgress'] as const),
] satisfies (keyof PublishOptions)[];

export interface ScopedPath {
  /** The one view that the path is for, or undefined if it is for every view. */
  readonly view: string | undefined;
  readonly location: string;
}

/** The options of one run, checked and with their defaults. */
export interface RunSettings extends Pick<
  PublishOptions,
  'feed' | 'passphrase' | 'ocspUrl' | 'policy' | 'force' | 'recover' | 'dryRun'
> {
  readonly views: ReadonlyMap<string, readonly string[]>;
  readonly certs: readonly string[];
  readonly revoked: readonly ScopedPath[];
  readonly leafStatus: readonly ScopedPath[];
  readonly lift: readonly ScopedPath[];
  readonly retire: readonly string[];
  readonly ocsp: readonly string[];
  readonly at: number;
  readonly horizon: number;
  readonly retain: number;
  readonly progress: (message: string) => void;
  readonly warn: (message: string) => void;
}

export function splitScope(text: string, isView: (name: string) => boolean): ScopedPath {
  const [, view, location] = /^([\w.-]+)=(.+)$/s.exec(text) ?? [];
  return view && location && isView(view) ? { view, location } : { view: undefined, location: text };
}

export function checkDuration(name: string, duration: number): number {
  if (Number.isInteger(duration) && duration > 0 && duration <= LIMITS.horizon) return duration;
  throw new InputError(`${name} must be a whole number of milliseconds, up to ten years`);
}

/** Returns a warning for each option that is set but is not `known`. */
export function unknownOptions(command: string, options: object, known: readonly string[] = []): string[] {
  return Object.entries(options).flatMap(([name, value]) =>
    value === undefined || known.includes(name)
      ? []
      : `${quoted(name)} is not an option of ${command}, and has no effect`,
  );
}

export function checkFolder(feed: string): void {
  if (isUrl(feed))
    throw new InputError(
      'the feed must be a folder, not a URL; publish to a folder, then serve or copy it to that address',
    );
}

export function timeOf(date: Date): number {
  if (date.getTime() >= 0 && date.getUTCFullYear() <= 9999) return date.getTime();
  throw new InputError('the publishing time must be between the years 1970 and 9999');
}

export function aheadOfClock(at: number): string[] {
  return at > Date.now() + LIMITS.clockSkew
    ? [`--at ${formatTime(at)} is ahead of the clock, which reads ${formatTime(Date.now())}`]
    : [];
}

export function resolveRun(options: PublishOptions, warn: (message: string) => void): RunSettings {
  for (const warning of unknownOptions('publish', options, OPTIONS)) warn(warning);
  const views = new Map(
    Object.entries(options.views).map(([view, roots]) => [checkViewName(view), [roots].flat()]),
  );
  if (views.size === 0) throw new InputError('name at least one view, as --view NAME=ROOTS');
  checkFolder(options.feed);
  const scoped = (text: string): ScopedPath => {
    const scope = splitScope(text, (name) => views.has(name) || !existsSync(text));
    if (scope.view === undefined || views.has(scope.view)) return scope;
    throw new InputError(`${quoted(text)} is for view "${scope.view}", which this run does not publish`);
  };
  const at = timeOf(options.at ?? new Date(Math.floor(Date.now() / SECOND) * SECOND));
  return {
    ...options,
    views,
    certs: options.certs ?? [],
    revoked: (options.revoked ?? []).map(scoped),
    leafStatus: (options.leafStatus ?? []).map(scoped),
    lift: (options.lift ?? []).map(scoped),
    retire: options.retire ?? [],
    ocsp: options.ocsp ?? [],
    at,
    horizon: checkDuration('the horizon', options.horizon ?? 7 * DAY),
    retain: checkDuration('the retention window', options.retain ?? 14 * DAY),
    progress: options.onProgress ?? (() => {}),
    warn,
  };
}
