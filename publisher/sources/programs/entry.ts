import type { Certificate } from '../../../certs/certificate.js';
import type { ConstraintSet } from '../../../shared/state/records.js';

/** A `distrustAfter` time that is before every leaf, so that the root is distrusted completely. */
export const DISTRUST_ALL_LEAVES = -1;

interface Restrictions {
  /** Leaves issued after this time are distrusted. */
  readonly distrustAfter?: number | undefined;
  /** A leaf must satisfy at least one of these constraint sets. */
  readonly constraints?: readonly ConstraintSet[] | undefined;
}

export interface TrustAnchor extends Restrictions {
  readonly certificate: Certificate;
}

/** A root in a root program's list. Most entries have only a digest, and no certificate. */
export interface ProgramEntry extends Restrictions {
  /** The certificate's SHA-256, or its SHA-1 if the list has no SHA-256, in lower-case hex. */
  readonly digest: string;
  readonly certificate?: Certificate | undefined;
  readonly place: string;
  /** The name of a constraint that lrplus does not understand. Such a root is left out of the view. */
  readonly unknown?: string | undefined;
}
