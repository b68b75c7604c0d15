import fs from 'node:fs';
import path from 'node:path';
import { certificatesIn } from '../../../certs/files/certificates.js';
import { contentOf } from '../../../certs/files/items.js';
import { decodeText } from '../../../certs/files/text.js';
import { FORKS_FOLDER, StateFolder } from '../../../client/store/folder.js';
import { PIN_FILE, STATE_FILE } from '../../../client/store/pin.js';
import { delegationsIn } from '../../../publisher/feed/delegations.js';
import { viewsIn } from '../../../publisher/feed/folder.js';
import { InputError, UpdateError, within } from '../../../shared/base/errors.js';
import { formatTime } from '../../../shared/base/time.js';
import { decodeHead, decodeIndex, epochFile, HEAD_FILE, INDEX_FILE } from '../../../shared/feed/layout.js';
import { isFolder, listFolder, readFile } from '../../../shared/io/files.js';
import { Filter, looksLikeFilter } from '../../../shared/leaves/crlite.js';
import type { ClosureState } from '../../../shared/state/state.js';
import { isContainer } from '../../../shared/update/container.js';
import { explainContainer, explainDelegation, explainState, explainUpdate, type Keys } from './container.js';
import { explainMessage, looksLikeMessage } from './message.js';

export interface InspectOptions {
  readonly publisher: Uint8Array | undefined;
  readonly state: ClosureState | undefined;
}

/** Here a malformed file is unreadable input. A signature that fails against a given key is a refusal. */
function explaining<T>(file: string, read: (bytes: Buffer) => T): T {
  const bytes = readFile(file);
  return within(file, () => {
    try {
      return read(bytes);
    } catch (error) {
      const refusal =
        error instanceof UpdateError && ['bad-signature', 'wrong-publisher'].includes(error.code);
      throw error instanceof UpdateError && !refusal ? new InputError(error.message) : error;
    }
  });
}

function explainCertificates(bytes: Buffer): object {
  const found = within('it is no selector, catalog, feed file or state file', () =>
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

/** A feed has its delegations above the views' folders, and fork evidence has its own beside it. */
function keysNear(folder: string, publisher: Uint8Array | undefined): Keys | undefined {
  return (
    publisher && {
      publisher,
      delegations: [folder, path.join(folder, '..')].flatMap((each) => delegationsIn(each, publisher)),
    }
  );
}

function explainFile(bytes: Buffer, folder: string, { publisher, state }: InspectOptions): object {
  if (isContainer(bytes)) return explainContainer(bytes, keysNear(folder, publisher));
  if (looksLikeFilter(bytes)) {
    const { version, logs, issuers } = new Filter(bytes, (problem) => new InputError(problem)).check();
    return { kind: 'CRLite filter', version, logs, issuers };
  }
  if (looksLikeMessage(bytes)) return explainMessage(bytes, state);
  const text = decodeText(bytes);
  const hex = text.replace(/\s/g, '');
  if (/^0[12][0-9a-f]*$/i.test(hex) && hex.length % 2 === 0)
    return explainMessage(Buffer.from(hex, 'hex'), state);
  if (text.includes('"lrplus-head/')) return { kind: 'head', ...decodeHead(bytes) };
  return text.includes('"lrplus-views/')
    ? { kind: 'index', views: decodeIndex(bytes) }
    : explainCertificates(bytes);
}

function explainView(folder: string, { publisher }: InspectOptions): object {
  const head = explaining(path.join(folder, HEAD_FILE), decodeHead);
  return {
    ...explaining(path.join(folder, epochFile('checkpoint', head)), (bytes) =>
      explainUpdate(bytes, keysNear(folder, publisher)),
    ),
    kind: 'view',
    updatesFrom: head.updates.map(([from, bytes]) => `epoch ${from}: ${bytes} bytes`),
    earlierProfiles: head.earlier.map(
      ({ epoch, until }) => `as of epoch ${epoch}, until ${formatTime(until)}`,
    ),
  };
}

export function explain(location: string, options: InspectOptions): object {
  if (!isFolder(location))
    return explaining(location, (bytes) => explainFile(bytes, path.dirname(location), options));
  const has = (name: string): boolean => fs.existsSync(path.join(location, name));
  if (has(STATE_FILE) || has(PIN_FILE)) {
    const forks = has(FORKS_FOLDER) ? listFolder(path.join(location, FORKS_FOLDER)) : undefined;
    const { state, delegation } = new StateFolder(location).require();
    return {
      kind: 'state folder',
      ...explainState(state),
      delegation: delegation && explainDelegation(delegation),
      forks,
    };
  }
  if (has(HEAD_FILE)) return explainView(location, options);
  const views = viewsIn(location);
  if (views.length === 0 && !has(INDEX_FILE))
    throw new InputError(`${location} is neither a feed nor a state folder`);
  return {
    kind: 'feed',
    views: Object.fromEntries(views.map((view) => [view, explainView(path.join(location, view), options)])),
  };
}
