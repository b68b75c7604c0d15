import { Reader, Writer } from '../base/bytes.js';
import { Rejection } from '../base/errors.js';
import { DIGEST_BYTES } from '../base/hash.js';
import type { ProfileId, Ref } from '../base/identity.js';
import { LIMITS } from '../base/limits.js';

const HEADER_BYTES = 8;
const VERSION = 1;

/** Each message's type byte, and how many refs or entries the message may have. */
const TYPES = {
  selector: { code: 1, min: LIMITS.minRefs, max: LIMITS.maxRefs },
  catalog: { code: 2, min: 0, max: LIMITS.catalogEntries },
} as const;

type MessageType = keyof typeof TYPES;

export interface CatalogEntry {
  readonly profile: ProfileId;
  readonly selector: Uint8Array;
}

function malformed(problem: string): Rejection {
  return new Rejection('malformed-message', `the origin's LR+ message is malformed: ${problem}`);
}

function countProblem(type: MessageType, count: number): string | undefined {
  const { min, max } = TYPES[type];
  return count < min || count > max ? `a ${type} must have ${min} to ${max} items, not ${count}` : undefined;
}

function writeHeader(type: MessageType, count: number): Writer {
  const problem = countProblem(type, count);
  if (problem) throw new RangeError(problem);
  return new Writer().uint(TYPES[type].code, 1).uint(VERSION, 1).uint(0, 2).uint(count, 4);
}

function readHeader(reader: Reader, expected: MessageType): number {
  const type = reader.uint(1);
  const version = reader.uint(1);
  const flags = reader.uint(2);
  const count = reader.uint(4);
  if (type !== TYPES[expected].code) reader.fail(`expected a ${expected}, but found message type ${type}`);
  if (version !== VERSION) reader.fail(`version ${version} is not supported`);
  if (flags !== 0) reader.fail('reserved flags are set');
  const problem = countProblem(expected, count);
  return problem ? reader.fail(problem) : count;
}

export function isCatalog(message: Uint8Array): boolean {
  return message[0] === TYPES.catalog.code;
}

export function encodeSelector(refs: readonly Ref[]): Uint8Array {
  const writer = writeHeader('selector', refs.length);
  for (const ref of refs) writer.digest(ref);
  return writer.finish();
}

export function decodeSelector(bytes: Uint8Array): Ref[] {
  const reader = new Reader(bytes, malformed);
  const refs: Ref[] = [];
  for (let left = readHeader(reader, 'selector'); left > 0; left--) refs.push(reader.digest());
  reader.end();
  return refs;
}

export function encodeCatalog(entries: readonly CatalogEntry[]): Uint8Array {
  const writer = writeHeader('catalog', entries.length);
  for (const { profile, selector } of entries) writer.digest(profile).bytes(selector);
  return writer.finish();
}

export function decodeCatalog(bytes: Uint8Array): CatalogEntry[] {
  const reader = new Reader(bytes, malformed);
  const entries = Array.from({ length: readHeader(reader, 'catalog') }, () => {
    const profile = reader.digest<ProfileId>();
    const start = reader.offset;
    reader.take(readHeader(reader, 'selector') * DIGEST_BYTES);
    return { profile, selector: bytes.subarray(start, reader.offset) };
  });
  reader.end();
  return entries;
}

/**
 * Returns the least length that the message starting with `prefix` can have, going by the headers read so far.
 * The message is complete when this equals `prefix.length`. A caller that reads only the difference therefore
 * never consumes application data.
 */
export function messageLength(prefix: Uint8Array): number {
  if (prefix.length < HEADER_BYTES) return HEADER_BYTES;
  const countAt = (at: number, type: MessageType): number =>
    readHeader(new Reader(prefix.subarray(at), malformed), type);
  if (!isCatalog(prefix)) return HEADER_BYTES + countAt(0, 'selector') * DIGEST_BYTES;

  let length = HEADER_BYTES;
  for (let left = countAt(0, 'catalog'); left > 0; left--) {
    length += DIGEST_BYTES + HEADER_BYTES;
    if (length > prefix.length) break;
    length += countAt(length - HEADER_BYTES, 'selector') * DIGEST_BYTES;
  }
  return length;
}

/** Returns `message` itself if it is a selector, or else the selector in the catalog's entry for `profile`. */
export function selectorFor(message: Uint8Array, profile: ProfileId): Uint8Array {
  if (!isCatalog(message)) return message;
  const [match, second] = decodeCatalog(message).filter((entry) => entry.profile === profile);
  if (!match) {
    throw new Rejection(
      'no-matching-profile',
      "the origin's catalog has no entry for this client's profile; the origin " +
        "needs a chain in this view, and both sides must follow the same publisher's feed",
    );
  }
  if (second) {
    throw new Rejection(
      'ambiguous-catalog',
      "the origin's catalog lists this client's profile more than once; the origin must send one entry for it",
    );
  }
  return match.selector;
}
