import path from 'node:path';
import * as v from 'valibot';
import { readContent } from '../certs/files/items.js';
import { conform, parseUserJson } from '../shared/base/schema.js';
import { parseDuration } from '../shared/base/time.js';
import { type PublishOptions, splitScope } from './settings.js';

export type PublishConfig = Omit<PublishOptions, 'key' | 'feed'> &
  Partial<Record<'key' | 'feed' | 'passphraseFile', string | undefined>>;

/** The schema for one string or a list of them. Its output is always a list. */
function listOf(read: (entry: string) => string) {
  return v.pipe(
    v.union([v.string(), v.array(v.string())]),
    v.transform((value) => [value].flat().map(read)),
  );
}

/** Reads `publish` settings from a JSON file. Paths are relative to that file, so cron can run from anywhere. */
export function readConfig(file: string): PublishConfig {
  const resolve = (location: string): string => path.resolve(path.dirname(file), location);
  const resolveScoped = (entry: string): string => {
    const { view, location } = splitScope(entry, () => true);
    return view ? `${view}=${resolve(location)}` : resolve(location);
  };
  const onePath = v.optional(v.pipe(v.string(), v.transform(resolve)));
  const duration = v.optional(v.pipe(v.string(), v.transform(parseDuration)));
  // The views pass through a Map, because `v.record` would drop a view named "prototype" or "constructor".
  const views = v.pipe(
    v.custom<object>((value) => value instanceof Object && !Array.isArray(value), 'not an object'),
    v.transform((byName) => new Map(Object.entries(byName))),
    v.map(v.string(), listOf(resolve)),
    v.transform((byName) => Object.fromEntries(byName)),
  );
  const schema = v.strictObject({
    key: onePath,
    feed: onePath,
    views: v.optional(views, {}),
    certs: v.optional(listOf(resolve), []),
    revoked: v.optional(listOf(resolveScoped), []),
    leafStatus: v.optional(listOf(resolveScoped), []),
    ocsp: v.optional(listOf(resolve), []),
    ocspUrl: v.optional(v.string()),
    policy: onePath,
    horizon: duration,
    retain: duration,
    passphraseFile: onePath,
  });
  return readContent(file, ({ text }) => conform(schema, parseUserJson(text ?? '')));
}
