import { InputError } from './errors.js';
import { DAY, HOUR, LIMITS, MINUTE, SECOND } from './limits.js';
import { quoted } from './text.js';

/** The latest time that a `Date` can represent. */
export const LATEST_TIME = 8.64e15;

const UNITS: Record<string, number> = { ms: 1, s: SECOND, m: MINUTE, h: HOUR, d: DAY, w: 7 * DAY };
const ISO_8601 = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:[.,]\d+)?)?) ?(Z|[+-]\d\d(?::?\d\d)?)?)?$/i;

export function parseDuration(text: string): number {
  const [, amount, unit] = /^(\d+(?:\.\d+)?) ?([a-z]+)$/.exec(text.trim()) ?? [];
  const duration = Math.round(Number(amount) * Number(UNITS[unit ?? '']));
  if (!(duration > 0 && duration <= LIMITS.horizon)) {
    throw new InputError(`${quoted(text)} is not a duration up to ten years, such as 90s, 12h or 7d`);
  }
  return duration;
}

/** Parses an ISO 8601 time. A time without a zone is read as UTC, so that it means the same on every machine. */
export function parseTime(text: string): number {
  const [, date = '', clock = '00:00', zone = 'Z'] = ISO_8601.exec(text.trim()) ?? [];
  const offset = zone.toUpperCase().replace(/^(.\d\d):?(\d\d)?$/, (_, h: string, m = '00') => `${h}:${m}`);
  const time = Date.parse(`${date}T${clock.replace(',', '.')}${offset}`);
  // Date.parse turns 30 February into a day in March, so the date must survive a round trip.
  if (!(time >= 0) || formatDate(Date.parse(date)) !== date) {
    throw new InputError(`${quoted(text)} is not an ISO 8601 time since 1970, such as 2026-07-08T12:00:00Z`);
  }
  return time;
}

export function formatTime(time: number): string {
  return new Date(time).toISOString().replace('.000Z', 'Z');
}

export function formatDate(time: number): string {
  return formatTime(time).replace(/T.*/, '');
}

/** Checks the range of a time-out or interval, because Node fires a timer at once if its delay is out of range. */
export function checkWait(name: string, wait: number): number {
  if (wait >= 1 && wait <= LIMITS.timer) return wait;
  throw new InputError(`${name} must be from 1 ms to 24 days, not ${wait} ms`);
}
