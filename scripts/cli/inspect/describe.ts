import fs from 'node:fs';
import path from 'node:path';
import { certificatesIn } from '../../../certs/files/certificates.js';
import { contentOf } from '../../../certs/files/items.js';
import { decodeText } from '../../../certs/files/text.js';
import { FORKS_FOLDER, StateFolder } from '../../../client/store/folder.js';
import { PIN_FILE, STATE_FILE } from '../../../client/store/pin.js';
import { delegationsIn } from '../../../publisher/feed/delegations.js';
import { viewsIn } from '../../../publisher/feed/folder.js';
import { InputError, Rejection, UpdateError, within } from '../../../shared/base/errors.js';
import { formatTime } from '../../../shared/base/time.js';
import { decodeHead, decodeIndex, epochFile, HEAD_FILE, INDEX_FILE } from '../../../shared/feed/layout.js';
import { isFolder, listFolder, readFile } from '../../../shared/io/files.js';
import { Filter, looksLikeFilter } from '../../../shared/leaves/crlite.js';
import type { ClosureState } from '../../../shared/state/state.js';
import { isContainer } from '../../../shared/update/container.js';
import {
  describeContainer,
  describeDelegation,
  describeState,
  describeUpdate,
  type Keys,
} from './container.js';
import { describeMessage, looksLikeMessage } from './message.js';

export interface InspectOptions {
  readonly publisher: Uint8Array | undefined;
  readonly state: ClosureState | undefined;
}

/** Reads and decodes a file. A malformed file is bad input (exit 2), and a bad signature is a refusal (exit 1). */
function readAs<T>(file: string, read: (bytes: Buffer) => T): T {
  const bytes = readFile(file);
  return within(file, () => {
    try {
      return read(bytes);
    } catch (error) {
      if (!(error instanceof UpdateError || error instanceof Rejection)) throw error;
      throw ['bad-signature', 'wrong-publisher'].includes(error.code) ? error : new InputError(error.message);
    }
  });
}

function describeCertificates(bytes: Buffer): object {
  const found = within('it is not a selector, catalog, feed file or state file', () =>
    certificatesIn(contentOf(bytes)),
  );
  const certificates = found.map(({ name, issuer, notAfter, publicKey, fingerprint, id }) => ({
    subject: name,
    issuer: issuer.label,
    notAfter: formatTime(notAfter),
    key: publicKey.description,
    fingerprint,
    cid: id,
  }));
  return { kind: 'certificates', certificates };
}

/** Finds the delegations for a file in `folder`: a feed keeps them one folder up, and fork evidence beside the file. */
function keysNear(folder: string, publisher: Uint8Array | undefined): Keys | undefined {
  if (!publisher) return undefined;
  const delegations = [folder, path.join(folder, '..')].flatMap((each) => delegationsIn(each, publisher));
  return { publisher, delegations };
}

function describeFile(bytes: Buffer, folder: string, { publisher, state }: InspectOptions): object {
  if (isContainer(bytes)) return describeContainer(bytes, keysNear(folder, publisher));
  if (looksLikeFilter(bytes)) {
    const { version, logs, issuers } = new Filter(bytes, (problem) => new InputError(problem)).check();
    return { kind: 'CRLite filter', version, logs, issuers };
  }
  if (looksLikeMessage(bytes)) return describeMessage(bytes, state);
  const text = decodeText(bytes);
  const hex = text.replace(/\s/g, '');
  if (/^0[12][0-9a-f]*$/i.test(hex) && hex.length % 2 === 0)
    return describeMessage(Buffer.from(hex, 'hex'), state);
  if (text.includes('"lrplus-head/')) return { kind: 'head', ...decodeHead(bytes) };
  return text.includes('"lrplus-views/')
    ? { kind: 'index', views: decodeIndex(bytes) }
    : describeCertificates(bytes);
}

function describeView(folder: string, { publisher }: InspectOptions): object {
  const head = readAs(path.join(folder, HEAD_FILE), decodeHead);
  return {
    ...readAs(path.join(folder, epochFile('checkpoint', head)), (bytes) =>
      describeUpdate(bytes, keysNear(folder, publisher)),
    ),
    kind: 'view',
    updatesFrom: head.updates.map(([from, bytes]) => `epoch ${from}: ${bytes} bytes`),
    earlierProfiles: head.earlier.map(
      ({ epoch, until }) => `as of epoch ${epoch}, until ${formatTime(until)}`,
    ),
  };
}

/** Describes whatever lrplus file or folder is at `location`. */
export function describePath(location: string, options: InspectOptions): object {
  if (!isFolder(location))
    return readAs(location, (bytes) => describeFile(bytes, path.dirname(location), options));
  const has = (name: string): boolean => fs.existsSync(path.join(location, name));
  if (has(STATE_FILE) || has(PIN_FILE)) {
    const forks = has(FORKS_FOLDER) ? listFolder(path.join(location, FORKS_FOLDER)) : undefined;
    const { state, delegation } = new StateFolder(location).require();
    return {
      kind: 'state folder',
      ...describeState(state),
      delegation: delegation && describeDelegation(delegation),
      forks,
    };
  }
  if (has(HEAD_FILE)) return describeView(location, options);
  const views = viewsIn(location);
  if (views.length === 0 && !has(INDEX_FILE))
    throw new InputError(`${location} is neither a feed nor a state folder`);
  return {
    kind: 'feed',
    views: Object.fromEntries(views.map((view) => [view, describeView(path.join(location, view), options)])),
  };
}
