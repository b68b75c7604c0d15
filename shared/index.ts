export { hintToken } from './wire/alpn.js';
export type { Authority, Candidate, LeafState } from './verify/record-rules.js';
export { compileRefs } from './state/compiler.js';
export { InputError, Rejection, UpdateError } from './base/errors.js';
export type { InputReason, Reason, UpdateReason } from './base/errors.js';
export { certId, pathId, profileId, streamId, streamRef, terminalOf } from './base/identity.js';
export type { CertId, PathId, Profile, ProfileId, Ref, Stream, StreamId, Terminal } from './base/identity.js';
export { install } from './update/install.js';
export type { ClosureState, Pin } from './state/state.js';
export { type Authorization, verifyDerived, verifyWarm } from './verify/verify.js';
export {
  type CatalogEntry,
  decodeCatalog,
  decodeSelector,
  encodeCatalog,
  encodeSelector,
  selectorFor,
} from './wire/message.js';
