export { InputError } from '../shared/errors.js';
export type { OriginSocket } from './application.js';
export type { Negotiation, OriginEvent, ProfileStatus } from './events.js';
export { createOrigin, type Origin, type OriginOptions } from './origin.js';
