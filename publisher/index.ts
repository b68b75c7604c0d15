export { InputError, UpdateError } from '../shared/errors.js';
export { keygen } from './keygen.js';
export type { ViewReport } from './prepare-view.js';
export { publish, type PublishResult } from './publish.js';
export type { PublishOptions } from './settings.js';
