import type { Certificate } from '../../../certs/certificate.js';
import type { ConstraintSet } from '../../../shared/state/records.js';

/** As a date of distrust: before every leaf. */
export const ALWAYS = -1;

export interface Restrictions {
  /** Leaves issued after this time are distrusted. */
  readonly distrustAfter?: number | undefined;
  /** A leaf must meet one of these. */
  readonly constraints?: readonly ConstraintSet[] | undefined;
}

export interface TrustAnchor extends Restrictions {
  readonly certificate: Certificate;
}

/** A root as a program lists it, mostly without its certificate. */
export interface ProgramEntry extends Restrictions {
  /** SHA-256, or else SHA-1, in lower-case hex. */
  readonly digest: string;
  readonly certificate?: Certificate | undefined;
  readonly place: string;
  /** A constraint that we do not understand. */
  readonly unknown?: string | undefined;
}
