import path from 'node:path';
import { readSigningKey } from '../../certs/files/publisher-key.js';
import { delegationsOf } from '../../publisher/feed/delegations.js';
import { ViewFolder } from '../../publisher/feed/folder.js';
import { nextState, signTransition } from '../../publisher/feed/transition.js';
import { encodeHead, epochFile, HEAD_FILE } from '../../shared/feed/layout.js';
import { writeAtomically } from '../../shared/io/files.js';
import { type Delegation, delegationFile } from '../../shared/update/delegation.js';

export interface Theft {
  /** Default: the next. */
  readonly epoch?: number;
  /** Of every source. Default: as it is. */
  readonly horizon?: number;
  /** What it claims to be signed under. Default: the feed's newest. */
  readonly delegation?: Delegation;
}

/** Adds a checkpoint to a copy of a feed, with none of the care that `publish` takes. */
export function signWithStolenKey(feed: string, view: string, keyFile: string, theft: Theft): void {
  const key = readSigningKey(keyFile);
  const { delegation = delegationsOf(feed, key.publicKey)[0] } = theft;
  const { state } = new ViewFolder(feed, { publisher: delegation?.publisher ?? key.publicKey, view }).load()!;
  const sources = new Map(
    [...state.snapshot.sources].map(([name, source]) => [
      name,
      { ...source, horizon: theft.horizon ?? source.horizon },
    ]),
  );
  const next = nextState(
    state,
    state,
    { ...state.snapshot, sources },
    { ...state, issuedAt: state.issuedAt + 1 },
    theft.epoch,
  );
  const checkpoint = signTransition(undefined, next, { ...key, delegation });
  const { epoch, stateId } = next;
  const head = {
    epoch,
    stateId,
    checkpointBytes: checkpoint.length,
    updates: [],
    earlier: [],
    delegation: delegation && delegationFile(delegation),
  };
  if (delegation) writeAtomically(path.join(feed, head.delegation!), delegation.bytes);
  writeAtomically(path.join(feed, view, epochFile('checkpoint', next)), checkpoint);
  writeAtomically(path.join(feed, view, HEAD_FILE), encodeHead({ format: 'lrplus-head/1', ...head }));
}
