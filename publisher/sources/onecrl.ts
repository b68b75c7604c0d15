import * as v from 'valibot';
import { Element } from '../../certs/der.js';
import { decodeBase64 } from '../../certs/files/pem.js';
import { Name } from '../../certs/name.js';
import { InputError, within } from '../../shared/base/errors.js';
import { conform, parseUserJson } from '../../shared/base/schema.js';
import { LATEST_TIME } from '../../shared/base/time.js';
import { key } from './keys.js';
import type { Revocations } from './edition.js';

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
  /** For each negative serial number, the lookup key of the positive one that OneCRL may have meant. */
  readonly ifUnsigned: ReadonlyMap<string, string>;
  /** When the list last changed, including withdrawals. Undefined if the file does not say. */
  readonly timestamp: number | undefined;
  /** The latest modification time of any entry. */
  readonly newest: number;
}

function decode(field: string, value: string): Buffer {
  const bytes = decodeBase64(value);
  if (!bytes?.length) throw new InputError(`${field} is not base64`);
  return bytes;
}

function decodeName(field: string, value: string): Name {
  const der = decode(field, value);
  return within(`${field} is not a distinguished name`, () => new Name(Element.parse(der)));
}

function keyOfSubject(subject: string, pubKeyHash: string): string {
  const keyHash = decode('pubKeyHash', pubKeyHash);
  if (keyHash.length !== 32) throw new InputError('pubKeyHash is not a SHA-256 digest');
  return key.subjectKey(decodeName('subject', subject), keyHash.toString('hex'));
}

function asTime(value: number | null | undefined): number | undefined {
  return value && value > 0 && value <= LATEST_TIME ? Math.floor(value) : undefined;
}

/** Reads OneCRL's JSON. As in Firefox, every entry counts, whatever its `enabled` field says. */
export function readOneCrl(json: string): OneCrl {
  const parsed = parseUserJson(json);
  const list = conform(listSchema, Array.isArray(parsed) ? { data: parsed } : parsed);
  const { data = [], changes = [], timestamp } = list;
  const revoked = new Map<string, number | null>();
  const ifUnsigned = new Map<string, string>();
  let newest = 0;
  for (const [i, raw] of [...data, ...changes].entries()) {
    within(`entry ${i + 1}`, () => {
      const entry = conform(entrySchema, raw);
      const { issuerName, serialNumber, subject, pubKeyHash } = entry;
      if (!(issuerName && serialNumber) && !(subject && pubKeyHash))
        throw new InputError('it has neither issuerName and serialNumber nor subject and pubKeyHash');
      const modified = asTime(entry.last_modified);
      // Only a time with a zone, or a bare date, means the same on every machine.
      const stated = /^\d{4}-\d\d-\d\d(T[\d:.]+(Z|[+-]\d\d:\d\d))?/.exec(entry.details?.created ?? '');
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
