import './runtime.js';

export { InputError, Rejection, UpdateError } from '../shared/base/errors.js';
export type { InputReason, Reason, UpdateReason } from '../shared/base/errors.js';
export type { VerifiedSocket } from './connection/pending-connection.js';
export { connect } from './connect.js';
export type { EarlySocket } from './connection/early-socket.js';
export type { VerdictMessage } from './hook/report.js';
export { type AgentOptions, LrplusAgent } from './http/agent.js';
export { createDispatcher, type DispatcherOptions } from './http/dispatcher.js';
export { connectHttp2, type Http2Options, type VerifiedSession } from './http/http2.js';
export type { ClientOptions, ConnectOptions } from './options.js';
export { type InstalledState, openState } from './installed-state.js';
export { register, registeredState, type RegisterOptions } from './register-function.js';
export { sync, type SyncOptions, type SyncResult } from './store/sync.js';
export type { FollowOptions } from './store/updater.js';
export type { ConnectionVerdict, Mode, Verdict } from './verify/verdict.js';
export { verifyChain } from './verify-chain.js';
