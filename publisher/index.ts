export { InputError, UpdateError } from '../shared/base/errors.js';
export { delegate, type DelegateOptions, type DelegateResult } from './delegate.js';
export { keygen } from './keygen.js';
export type { ViewReport } from './epoch/report.js';
export { publish, type PublishResult } from './publish.js';
export type { PublishOptions } from './settings.js';
