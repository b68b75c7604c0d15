import path from 'node:path';
import { readSigningKey } from '../../certs/files/publisher-key.js';
import { delegationsOf } from '../../publisher/feed/delegations.js';
import { ViewFolder } from '../../publisher/feed/folder.js';
import { nextState, signTransition } from '../../publisher/feed/transition.js';
import { encodeHead, epochFile, HEAD_FILE } from '../../shared/feed/layout.js';
import { writeAtomically } from '../../shared/io/files.js';
import { type Delegation, delegationFile } from '../../shared/update/delegation.js';
import { withSources } from './edits.js';

export interface Forgery {
  /** The epoch number to sign. Default: the feed's next epoch. */
  readonly epoch?: number;
  /** The horizon to give every source. Default: each source keeps its horizon. */
  readonly horizon?: number;
  /** The delegation that the checkpoint claims to be signed under. Default: the feed's newest. */
  readonly delegation?: Delegation;
}

/** Adds a checkpoint to a feed as an attacker with the signing key would, with none of the checks of `publish`. */
export function signWithCompromisedKey(feed: string, view: string, keyFile: string, forgery: Forgery): void {
  const key = readSigningKey(keyFile);
  const { delegation = delegationsOf(feed, key.publicKey)[0] } = forgery;
  const { state } = new ViewFolder(feed, { publisher: delegation?.publisher ?? key.publicKey, view }).load()!;
  const snapshot = withSources(state.snapshot, ({ horizon }) => ({ horizon: forgery.horizon ?? horizon }));
  const next = nextState(state, state, snapshot, { ...state, issuedAt: state.issuedAt + 1 }, forgery.epoch);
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
