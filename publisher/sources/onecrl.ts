import * as v from 'valibot';
import { Element } from '../../certs/der.js';
import { decodeBase64 } from '../../certs/files/pem.js';
import { Name } from '../../certs/name.js';
import { InputError, within } from '../../shared/base/errors.js';
import { conform, parseUserJson } from '../../shared/base/schema.js';
import { LATEST_TIME } from '../../shared/base/time.js';
import { key } from './keys.js';
import type { Revocations } from './observation.js';

const text = v.nullish(v.string());
const time = v.nullish(v.pipe(v.union([v.number(), v.string()]), v.transform(Number)));

const entrySchema = v.object({
  issuerName: text,
  serialNumber: text,
  subject: text,
  pubKeyHash: text,
  last_modified: time,
  details: v.nullish(v.object({ created: text })),
});

const entries = v.optional(v.array(v.unknown()));

/** Remote Settings calls the list `changes`, and Firefox's own copy `data`. */
const listSchema = v.pipe(
  v.object({ data: entries, changes: entries, timestamp: time }),
  v.check(
    ({ data, changes }) => Boolean(data ?? changes),
    'it is JSON, but not OneCRL: it has no "data" list',
  ),
);

export interface OneCrl {
  readonly revoked: Revocations;
  /** For each entry with a negative serial, its key if the writer only dropped a leading zero. */
  readonly ifUnsigned: ReadonlyMap<string, string>;
  /** When the list last changed, withdrawals included, if it says. */
  readonly timestamp: number | undefined;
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

function keyOfSubject(subject: string, pubKeyHash: string): string {
  const keyHash = decode('pubKeyHash', pubKeyHash);
  if (keyHash.length !== 32) throw new InputError('pubKeyHash is not a SHA-256 digest');
  return key.subjectKey(decodeName('subject', subject), keyHash.toString('hex'));
}

function asTime(value: number | null | undefined): number | undefined {
  return value && value > 0 && value <= LATEST_TIME ? Math.floor(value) : undefined;
}

/** Every entry counts: Firefox does not read `enabled` either. */
export function readOneCrl(json: string): OneCrl {
  const parsed = parseUserJson(json);
  const {
    data = [],
    changes = [],
    timestamp,
  } = conform(listSchema, Array.isArray(parsed) ? { data: parsed } : parsed);
  const revoked = new Map<string, number | null>();
  const ifUnsigned = new Map<string, string>();
  let newest = 0;
  for (const [i, raw] of [...data, ...changes].entries()) {
    within(`entry ${i + 1}`, () => {
      const { issuerName, serialNumber, subject, pubKeyHash, last_modified, details } = conform(
        entrySchema,
        raw,
      );
      if (!(issuerName && serialNumber) && !(subject && pubKeyHash))
        throw new InputError('it has neither issuerName and serialNumber nor subject and pubKeyHash');
      const modified = asTime(last_modified);
      // Only a time with a zone, or a bare date, means the same on every machine.
      const stated = /^\d{4}-\d\d-\d\d(T[\d:.]+(Z|[+-]\d\d:\d\d))?/.exec(details?.created ?? '');
      const since = asTime(Date.parse(stated?.[0] ?? '')) ?? modified ?? null;
      newest = Math.max(newest, modified ?? 0);

      if (subject && pubKeyHash) revoked.set(keyOfSubject(subject, pubKeyHash), since);
      if (!issuerName || !serialNumber) return;
      const issuer = decodeName('issuerName', issuerName);
      const serial = decode('serialNumber', serialNumber);
      revoked.set(key.serial(issuer, serial), since);
      if (serial[0]! >= 0x80)
        ifUnsigned.set(key.serial(issuer, serial), key.serial(issuer, Buffer.concat([Buffer.of(0), serial])));
    });
  }
  return { revoked, ifUnsigned, timestamp: asTime(timestamp), newest };
}
