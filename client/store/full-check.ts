import { readPublisher } from '../../certs/files/publisher-key.js';
import { InputError, UpdateError } from '../../shared/base/errors.js';
import { checkViewName } from '../../shared/feed/layout.js';
import { type FolderContents, StateFolder } from './folder.js';
import { checkPinned, type PinRecord } from './pin.js';
import type { StateSource } from './source.js';
import { Problems } from './stored-file.js';

/** Reads the key and the view that the user has given, if any. */
export function askedPin({ publisher, view }: StateSource): Partial<PinRecord> {
  const given = publisher === undefined ? undefined : readPublisher(publisher);
  return {
    ...(given && { publisher: given.publisher, newest: given.delegation }),
    ...(view !== undefined && { view: checkViewName(view) }),
  };
}

/** Returns the pin for a key and a view. One that is not given comes from `pinned`, which the others must match. */
export function choosePin(
  place: string,
  pinned: PinRecord | undefined,
  asked: Partial<PinRecord>,
): PinRecord {
  const { publisher = pinned?.publisher, view = pinned?.view, newest } = asked;
  if (!publisher || !view)
    throw new InputError("the first sync of a folder needs the publisher's key and a view");
  if (pinned) checkPinned(place, pinned, { publisher, view });
  return { publisher, view, newest };
}

/** Like `choosePin`, for a program's settings. A key or view that contradicts the pin is then a mistake in those. */
export function pinOfSettings(place: string, pinned: PinRecord | undefined, source: StateSource): PinRecord {
  try {
    return choosePin(place, pinned, askedPin(source));
  } catch (error) {
    throw error instanceof UpdateError ? new InputError(error.message, 'bad-input', { cause: error }) : error;
  }
}

function requireKeyAndView(
  path: string | undefined,
  contents: FolderContents | undefined,
  source: StateSource,
): void {
  const missing = [];
  if (source.publisher === undefined) missing.push("the publisher's key");
  if (source.view === undefined) missing.push('the view');
  if (missing.length === 0) return;
  const cause = contents?.failure?.message ?? contents?.damage[0] ?? 'it holds no installed state';
  const note = path === undefined ? '' : `, which the state folder ${path} cannot supply (${cause})`;
  throw new InputError(
    `following a feed needs ${missing.join(' and ')}${note}; set LRPLUS_PUBLISHER and LRPLUS_VIEW, or the options "publisher" and "view"`,
  );
}

/**
 * Checks that a program can get state. With a feed, it returns the key and view to follow, which the folder supplies if
 * they are not given. Without a feed, the folder must hold a complete state.
 */
export function checkSource(
  path: string | undefined,
  source: StateSource,
  folder = path === undefined ? undefined : new StateFolder(path),
): PinRecord | undefined {
  // With a feed, only the pin matters here, and decoding a large state would delay the start of every program.
  const pinned = source.feed === undefined ? undefined : folder?.pinFile.read(new Problems());
  if (pinned) return pinOfSettings(path!, pinned, source);
  const contents = folder?.read();
  if (source.feed === undefined) {
    if (!folder)
      throw new InputError(
        'set LRPLUS_STATE to a folder that "lrplus sync" has installed state in, or set LRPLUS_FEED, LRPLUS_PUBLISHER and LRPLUS_VIEW; in code, these are the options "state", "feed", "publisher" and "view"',
      );
    folder.require(contents);
  }
  if (!contents?.pin) requireKeyAndView(path, contents, source);
  const pin = pinOfSettings(path ?? '', contents?.pin, source);
  return source.feed === undefined ? undefined : pin;
}
