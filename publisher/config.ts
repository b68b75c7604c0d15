import path from 'node:path';
import * as v from 'valibot';
import { readContent } from '../certs/files/items.js';
import { conform, parseUserJson } from '../shared/base/schema.js';
import { parseDuration } from '../shared/base/time.js';
import { type PublishOptions, splitScope } from './settings.js';

const text = v.optional(v.string());
const paths = v.pipe(
  v.union([v.string(), v.array(v.string())]),
  v.transform((value) => [value].flat()),
);

/** The views are read into a Map, because `v.record` would drop a view named "prototype" or "constructor". */
const viewsSchema = v.pipe(
  v.custom<object>((value) => value instanceof Object && !Array.isArray(value), 'not an object'),
  v.transform((views) => new Map(Object.entries(views))),
  v.map(v.string(), paths),
);

const configSchema = v.strictObject({
  key: text,
  feed: text,
  views: v.optional(viewsSchema, {}),
  certs: v.optional(paths, []),
  revoked: v.optional(paths, []),
  leafStatus: v.optional(paths, []),
  ocsp: v.optional(paths, []),
  ocspUrl: text,
  policy: text,
  horizon: text,
  retain: text,
  passphraseFile: text,
});

export type PublishConfig = Omit<PublishOptions, 'key' | 'feed'> &
  Record<'key' | 'feed' | 'passphraseFile', string | undefined>;

/** Reads `publish` settings from a JSON file. Paths are relative to that file, so cron can run from anywhere. */
export function readConfig(file: string): PublishConfig {
  const resolve = (location: string): string => path.resolve(path.dirname(file), location);
  const optional = <T>(value: string | undefined, read: (value: string) => T): T | undefined =>
    value === undefined ? undefined : read(value);

  return readContent(file, (content) => {
    const config = conform(configSchema, parseUserJson(content.text ?? ''));
    const resolveScoped = (entry: string): string => {
      const { view, location } = splitScope(entry, () => true);
      return view ? `${view}=${resolve(location)}` : resolve(location);
    };
    return {
      key: optional(config.key, resolve),
      feed: optional(config.feed, resolve),
      views: Object.fromEntries([...config.views].map(([view, roots]) => [view, roots.map(resolve)])),
      certs: config.certs.map(resolve),
      revoked: config.revoked.map(resolveScoped),
      leafStatus: config.leafStatus.map(resolveScoped),
      ocsp: config.ocsp.map(resolve),
      ocspUrl: config.ocspUrl,
      policy: optional(config.policy, resolve),
      horizon: optional(config.horizon, parseDuration),
      retain: optional(config.retain, parseDuration),
      passphraseFile: optional(config.passphraseFile, resolve),
    };
  });
}
