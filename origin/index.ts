export { InputError } from '../shared/base/errors.js';
export type { OriginSocket } from './http/application.js';
export type { Negotiation, OriginEvent, ProfileStatus } from './events.js';
export type { OriginOptions } from './options.js';
export { createOrigin, type Origin } from './origin.js';
