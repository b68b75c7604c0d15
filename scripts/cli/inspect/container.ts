import { Certificate, sha256 } from '../../../certs/certificate.js';
import { decodeState } from '../../../client/store/format.js';
import { InstalledIntermediates } from '../../../client/store/intermediates.js';
import { decodeLeafSetting } from '../../../client/store/leaf-setting.js';
import { decodePin } from '../../../client/store/pin.js';
import { shapeOf } from '../../../publisher/epoch/summary.js';
import { attachmentFileName } from '../../../shared/attachments/attachment.js';
import { parseIntermediates } from '../../../shared/attachments/intermediates.js';
import { LEAF_STATUS_FILES } from '../../../shared/attachments/leaf-status.js';
import { parseRoots } from '../../../shared/attachments/roots.js';
import { InputError, UpdateError } from '../../../shared/base/errors.js';
import { formatTime } from '../../../shared/base/time.js';
import { KeySet } from '../../../shared/leaves/key-set.js';
import { decodeListing, malformedLeafFile } from '../../../shared/leaves/listing.js';
import { EMPTY_SNAPSHOT, malformedUpdate } from '../../../shared/state/patch.js';
import { advance, type ClosureState } from '../../../shared/state/state.js';
import { containerKind } from '../../../shared/update/container.js';
import { type Delegation, offlineKeys, parseDelegation } from '../../../shared/update/delegation.js';
import { verifyDelegation } from '../../../shared/update/delegation-signatures.js';
import { authenticate } from '../../../shared/update/install.js';
import { readPast } from '../../../shared/update/past.js';
import { decodeCanonicalPatch } from '../../../shared/update/patch-codec.js';
import { isSigned } from '../../../shared/update/signature.js';
import { parseUpdate, payloadDigest, type Update } from '../../../shared/update/update.js';

function contentOf(state: ClosureState): object {
  const sources = [...state.snapshot.sources].map(([name, source]) => [
    name,
    `contract ${source.contract}, horizon ${formatTime(source.horizon)}`,
  ]);
  return { ...shapeOf(state), sources: Object.fromEntries(sources) as object };
}

export function describeState(state: ClosureState): object {
  const { view, epoch, topologyVersion, compilerVersion, rootSetGeneration, stateId, profile } = state;
  return {
    view,
    epoch,
    issuedAt: formatTime(state.issuedAt),
    topologyVersion,
    compilerVersion,
    rootSetGeneration,
    stateId,
    profileId: profile,
    publisherKeySha256: sha256(state.publisher),
    ...contentOf(state),
  };
}

function checkpointContent({ view, to, payload }: Update): object {
  const patch = decodeCanonicalPatch(EMPTY_SNAPSHOT, payload);
  // The publisher's key can be empty here: it affects only the state id and the profile id, which are not read.
  const state = advance({ publisher: new Uint8Array(), view }, undefined, patch, to);
  if (state.recordsRoot === to.recordsRoot && state.topologyRoot === to.topologyRoot) return contentOf(state);
  throw new UpdateError(
    'root-mismatch',
    "the checkpoint's content does not match the Merkle roots in its header",
  );
}

/** A pinned key, with those of its delegations that were found near the inspected file. */
export interface Keys {
  readonly publisher: Uint8Array;
  readonly delegations: readonly Delegation[];
}

export function describeDelegation(delegation: Delegation): object {
  const { number, issuedAt, expires, signer } = delegation;
  return {
    number,
    issuedAt: formatTime(issuedAt),
    expires: formatTime(expires),
    offlineKeysSha256: offlineKeys(delegation).map(sha256),
    signingKeySha256: sha256(signer),
  };
}

export function describeUpdate(bytes: Uint8Array, keys: Keys | undefined): object {
  const update = parseUpdate(bytes);
  const { kind, view, from, to, payload, message, signature } = update;
  // As evidence of a fork, a client saves the signed header of its installed update without the payload.
  const bare = payload.length === 0;
  if (!bare && payloadDigest(payload) !== update.payloadDigest)
    throw malformedUpdate('its payload is damaged or truncated');
  const delegation = keys?.delegations.find((each) =>
    isSigned(kind, message, signature, keys.publisher, each),
  );
  if (keys && !(bare && isSigned(kind, message, signature, keys.publisher, delegation)))
    authenticate(bytes, { publisher: keys.publisher, view, delegation });
  return {
    kind,
    view,
    bytes: bytes.length,
    signature: keys ? 'valid' : 'not checked (give --publisher)',
    delegation: delegation?.number,
    payload: bare ? 'absent: this is the signed statement alone' : `${payload.length} bytes`,
    from,
    ...to,
    issuedAt: formatTime(to.issuedAt),
    ...(kind === 'checkpoint' && !bare && checkpointContent(update)),
  };
}

function listed(certificates: readonly Uint8Array[]): string[] {
  return certificates.map((der) => `${sha256(der)} ${Certificate.parse(der).name}`);
}

export function describeContainer(bytes: Uint8Array, keys: Keys | undefined): object {
  const kind = containerKind(bytes, (problem) => new InputError(problem));
  switch (kind) {
    case 'roots':
      return { kind, roots: listed(parseRoots(bytes)) };
    case 'intermediates':
      return { kind, intermediates: listed(parseIntermediates(bytes)) };
    case 'installed-intermediates':
      return { kind, intermediates: InstalledIntermediates.decode(bytes).size };
    case 'state':
      return { kind, ...describeState(decodeState(bytes).state) };
    case 'pin': {
      const pin = decodePin(bytes);
      return {
        kind,
        view: pin.view,
        publisherKeySha256: sha256(pin.publisher),
        floor: pin.floor && { epoch: pin.floor.epoch, stateId: pin.floor.stateId },
        delegation: pin.newest?.number,
      };
    }
    case 'delegation':
      return { kind, ...describeDelegation(verifyDelegation(parseDelegation(bytes), keys?.publisher)) };
    case 'past':
      return { kind, states: readPast(bytes) };
    case 'leaf-listing': {
      const sources = decodeListing(bytes).map(({ name, label, files }) => [
        name,
        { label, files: files.map(({ digest }) => attachmentFileName(LEAF_STATUS_FILES, digest)) },
      ]);
      return { kind, sources: Object.fromEntries(sources) as object };
    }
    case 'leaf-set':
      return { kind, revoked: new KeySet(bytes, malformedLeafFile).size };
    case 'leaf-setting':
      return { kind, setting: decodeLeafSetting(bytes) };
    case 'ledger':
      return {
        kind,
        bytes: bytes.length,
        purpose:
          "the publisher's record of a view's epochs, or of the feed's revocations and policy; clients do not read it",
      };
    case 'checkpoint':
    case 'delta':
    case 'range':
      return describeUpdate(bytes, keys);
  }
}
