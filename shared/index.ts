export { hintToken } from './alpn.js';
export type { Authority, Candidate, LeafState } from './authority.js';
export { compileRefs } from './compiler.js';
export { InputError, Rejection, UpdateError } from './errors.js';
export type { InputReason, Reason, UpdateReason } from './errors.js';
export { certId, pathId, profileId, streamId, streamRef, terminalOf } from './identity.js';
export type { CertId, PathId, Profile, ProfileId, Ref, Stream, StreamId, Terminal } from './identity.js';
export { install } from './install.js';
export type { ClosureState, Pin } from './state.js';
export { type Authorization, verifyDerived, verifyWarm } from './verify.js';
export {
  type CatalogEntry,
  decodeCatalog,
  decodeSelector,
  encodeCatalog,
  encodeSelector,
  selectorFor,
} from './wire.js';
