import { StateFolder } from '../../../client/store/folder.js';
import { sourcesInUse } from '../../../client/store/time-warnings.js';
import { UpdateError } from '../../../shared/base/errors.js';
import { LIMITS } from '../../../shared/base/limits.js';
import { epochFile } from '../../../shared/feed/layout.js';
import { FeedReader } from '../../../shared/feed/reader.js';
import { type FeedSource, fetchDelegation } from '../../../shared/feed/source.js';
import { applyPatch, EMPTY_SNAPSHOT, malformedUpdate } from '../../../shared/state/patch.js';
import type { Source } from '../../../shared/state/records.js';
import type { Delegation } from '../../../shared/update/delegation.js';
import { authenticate } from '../../../shared/update/install.js';
import { decodePatch } from '../../../shared/update/patch-codec.js';
import { parseUpdate, payloadDigest } from '../../../shared/update/update.js';
import type { HeldState } from './compare.js';

/** The parts of a view's state that determine when it expires. */
export interface ViewHorizons {
  readonly view: string;
  readonly epoch: number;
  readonly issuedAt: number;
  readonly sources: ReadonlyMap<string, Source>;
  readonly delegation: Delegation | undefined;
}

export function readFolder(folder: string): { held: HeldState; horizons: ViewHorizons } {
  const store = new StateFolder(folder);
  const contents = store.read();
  const verified = store.require(contents);
  const { state, delegation } = verified;
  const { view, epoch, issuedAt } = state;
  const newest = contents.pin?.newest;
  const sources = sourcesInUse(state, Boolean(contents.leafSetting));
  return { held: { ...verified, newest }, horizons: { view, epoch, issuedAt, delegation, sources } };
}

/** Reads the horizons from the checkpoint that a new client would get. Signatures are checked only with `publisher`. */
export async function horizonsInFeed(
  source: FeedSource,
  view: string,
  publisher: Uint8Array | undefined,
): Promise<ViewHorizons> {
  // The reader would use the publisher's key only for delegations. Those are fetched below, where the key is optional.
  const reader = new FeedReader(source, { publisher: new Uint8Array(), view });
  try {
    const { head } = (await reader.head({}))!;
    const bytes = await reader.file(epochFile('checkpoint', head), LIMITS.updateBytes);
    const delegation =
      head.delegation === undefined ? undefined : await fetchDelegation(source, head.delegation, publisher);
    const update = publisher ? authenticate(bytes, { publisher, view, delegation }) : parseUpdate(bytes);
    const { to, payload } = update;
    if (to.stateId !== head.stateId || payloadDigest(payload) !== update.payloadDigest)
      throw malformedUpdate('the checkpoint is damaged, or not the one that the head names');
    const { sources } = applyPatch(EMPTY_SNAPSHOT, decodePatch(EMPTY_SNAPSHOT, payload));
    return { view, epoch: to.epoch, issuedAt: to.issuedAt, sources, delegation };
  } catch (error) {
    throw error instanceof UpdateError
      ? new UpdateError(error.code, `view "${view}": ${error.message}`)
      : error;
  }
}
