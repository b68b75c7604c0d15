import type * as Verifier from './start.js';

/** Loads the verifier's code, which includes PKI.js. The preload leaves it out, so that a program starts quickly. */
export function loadVerifierCode(): Promise<typeof Verifier> {
  return import('./start.js');
}
