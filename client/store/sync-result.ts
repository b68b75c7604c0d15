import type { CatchUpResult } from '../../shared/feed/catch-up.js';
import type { FeedReader } from '../../shared/feed/reader.js';
import { hasLeafStatus } from './holdings.js';
import type { Synced } from './save.js';
import { timeWarnings } from './time-warnings.js';

export interface SyncResult {
  readonly view: string;
  readonly epoch: number;
  readonly via: 'checkpoint' | 'delta' | 'range' | 'none';
  /** How many bytes were fetched: the head, the update, and any certificates and leaf status. */
  readonly bytes: number;
  readonly stateId: string;
  /** The number of the delegation that the state is signed under, if there is one. */
  readonly delegation?: number;
  /** How many intermediates are installed, if the folder keeps them. */
  readonly intermediates?: number;
  /** The size and setting of the installed leaf status, if there is any. */
  readonly leafStatus?: { readonly files: number; readonly bytes: number; readonly strict: boolean };
  readonly warnings: readonly string[];
}

export function report(
  reader: FeedReader,
  { verified: { state, delegation }, via, delegationError }: CatchUpResult,
  { installed: { parts, leafSetting } }: Synced,
  warnings: string[],
  now: number,
): SyncResult {
  const { intermediates, leaves } = parts;
  const strict = leafSetting === 'strict';
  if (delegationError)
    warnings.push(
      `the feed announces a new delegation, which could not be installed: ${delegationError.message}`,
    );
  warnings.push(...timeWarnings(state, now, leafSetting !== false));
  if (strict && !hasLeafStatus(state))
    warnings.push(
      'strict leaf status is on and the feed has no leaf status, so every connection will be refused',
    );
  const leafBytes = [...(leaves?.values() ?? [])].reduce((sum, { length }) => sum + length, 0);
  return {
    view: state.view,
    epoch: state.epoch,
    via,
    bytes: reader.bytes,
    stateId: state.stateId,
    ...(delegation && { delegation: delegation.number }),
    ...(intermediates && { intermediates: intermediates.size }),
    ...(leaves?.size && { leafStatus: { files: leaves.size, bytes: leafBytes, strict } }),
    warnings,
  };
}
