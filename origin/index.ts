export { InputError } from '../shared/base/errors.js';
export type { OriginSocket } from './http/application.js';
export type { Negotiation, OriginEvent, ProfileStatus } from './events.js';
export { createOrigin, type Origin, type OriginOptions } from './origin.js';
