import * as v from 'valibot';
import { Element } from '../../certs/der.js';
import { decodeBase64 } from '../../certs/files/pem.js';
import { Name } from '../../certs/name.js';
import { InputError, within } from '../../shared/base/errors.js';
import { conform, parseUserJson } from '../../shared/base/schema.js';
import { LATEST_TIME } from '../../shared/base/time.js';
import { revocationKey, type Revocations } from './observation.js';

const text = v.nullish(v.string());

const entrySchema = v.object({
  issuerName: text,
  serialNumber: text,
  subject: text,
  pubKeyHash: text,
  last_modified: v.nullish(v.pipe(v.union([v.number(), v.string()]), v.transform(Number))),
  details: v.nullish(v.object({ created: text })),
});

const entries = v.array(v.unknown());
const listSchema = v.union(
  [
    entries,
    v.pipe(
      v.object({ data: entries }),
      v.transform(({ data }) => data),
    ),
    v.pipe(
      v.object({ changes: entries }),
      v.transform(({ changes }) => changes),
    ),
  ],
  'it is JSON, but not OneCRL: it has no "data" list',
);

export interface OneCrl {
  readonly revoked: Revocations;
  /** When its newest entry was changed. */
  readonly newest: number;
}

function decode(field: string, value: string): Buffer {
  const bytes = decodeBase64(value);
  if (!bytes?.length) throw new InputError(`${field} is not base64`);
  return bytes;
}

function decodeName(field: string, value: string): Name {
  const der = decode(field, value);
  return within(`${field} is not a name`, () => new Name(Element.parse(der)));
}

function keyOf({ issuerName, serialNumber, subject, pubKeyHash }: v.InferOutput<typeof entrySchema>): string {
  if (issuerName && serialNumber) {
    return revocationKey.serial(decodeName('issuerName', issuerName), decode('serialNumber', serialNumber));
  }
  if (!subject || !pubKeyHash)
    throw new InputError('it has neither issuerName and serialNumber nor subject and pubKeyHash');
  const keyHash = decode('pubKeyHash', pubKeyHash);
  if (keyHash.length !== 32) throw new InputError('pubKeyHash is not a SHA-256 digest');
  return revocationKey.subjectKey(decodeName('subject', subject), keyHash.toString('hex'));
}

function asTime(time: number | null | undefined): number | undefined {
  return time && time > 0 && time <= LATEST_TIME ? Math.floor(time) : undefined;
}

/** Every entry counts: Firefox does not read `enabled` either. */
export function readOneCrl(json: string): OneCrl {
  const revoked = new Map<string, number | null>();
  let newest = 0;
  for (const [i, raw] of conform(listSchema, parseUserJson(json)).entries()) {
    within(`entry ${i + 1}`, () => {
      const entry = conform(entrySchema, raw);
      const modified = asTime(entry.last_modified);
      // Only a time with a zone, or a bare date, means the same on every machine.
      const stated = /^\d{4}-\d\d-\d\d(T[\d:.]+(Z|[+-]\d\d:\d\d))?/.exec(entry.details?.created ?? '');
      const created = asTime(Date.parse(stated?.[0] ?? ''));
      revoked.set(keyOf(entry), created ?? modified ?? null);
      newest = Math.max(newest, modified ?? 0);
    });
  }
  return { revoked, newest };
}
