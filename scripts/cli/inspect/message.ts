import { InputError } from '../../../shared/base/errors.js';
import type { Ref } from '../../../shared/base/identity.js';
import { formatTime } from '../../../shared/base/time.js';
import { resolveRecord } from '../../../shared/state/records.js';
import type { ClosureState } from '../../../shared/state/state.js';
import { decodeCatalog, decodeSelector, isCatalog, messageLength } from '../../../shared/wire/message.js';

/** Infers the record type of a selector's ref from the ref's position, so that no state is needed. */
function typeAt(index: number, count: number): string {
  const rootTypes = ['root-profile', 'root-auth', ...(count % 2 === 1 ? ['root-policy'] : [])];
  return rootTypes[index] ?? ((index - rootTypes.length) % 2 === 0 ? 'edge' : 'context-status');
}

function describeRef(ref: Ref, type: string, state: ClosureState | undefined): object {
  const record = state?.records.get(ref);
  if (!state || !record) return { type, ref, ...(state && { record: 'not in this state' }) };
  const resolved = resolveRecord(state.view, record, state.snapshot.sources);
  return { ...resolved, ref, horizon: formatTime(resolved.horizon) };
}

function describeSelector(bytes: Uint8Array, state: ClosureState | undefined): object {
  const refs = decodeSelector(bytes);
  const m = refs.length;
  return {
    kind: 'selector',
    bytes: bytes.length,
    m,
    edges: Math.floor(m / 2) - 1,
    refs: refs.map((ref, i) => describeRef(ref, typeAt(i, m), state)),
  };
}

export function looksLikeMessage(bytes: Uint8Array): boolean {
  return bytes[0] === 1 || bytes[0] === 2;
}

/** Describes a selector or a catalog. With a state, each ref is resolved to its record. */
export function describeMessage(bytes: Uint8Array, state: ClosureState | undefined): object {
  const extra = bytes.length - messageLength(bytes);
  if (extra > 0) throw new InputError(`${extra} bytes follow the end of the message`);
  if (!isCatalog(bytes)) return describeSelector(bytes, state);
  const entries = decodeCatalog(bytes).map(({ profile, selector }) => ({
    profileId: profile,
    ...(state && { matchesState: profile === state.profile }),
    ...describeSelector(selector, profile === state?.profile ? state : undefined),
  }));
  return { kind: 'catalog', bytes: bytes.length, s: entries.length, entries };
}
