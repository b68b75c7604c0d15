import type { LeafVerdict, PathAuthorization } from '../../certs/path/authorize.js';
import type { PathId } from '../../shared/base/identity.js';
import type { ClosureState } from '../../shared/state/state.js';
import { namesOf } from '../../shared/verify/verify.js';
import type { Protocol } from '../../shared/wire/alpn.js';

export const MODES = ['hint', 'catalog', 'derived'] as const;
export type Mode = (typeof MODES)[number];

/** An authorized lineage. */
export interface Verdict {
  readonly pid: PathId;
  /** CA names, from the leaf's issuer to the root. They are safe to print. */
  readonly lineage: readonly string[];
  /** SHA-256 fingerprints of the same certificates. */
  readonly fingerprints: readonly string[];
  /** When the verdict expires, unless an update refuses the lineage sooner. */
  readonly horizon: Date;
  /** `not-covered`: no source covers the leaf. `not-checked`: the state folder has no leaf status. */
  readonly leafStatus: LeafVerdict;
  readonly view: string;
  readonly epoch: number;
}

export interface ConnectionFacts {
  /** The mode that was used. After a fallback it is `derived`, whichever mode was requested. */
  readonly mode: Mode;
  readonly protocol: Protocol;
  /** The length of the origin's selector or catalog. With `early`, it is 0 until that message is verified. */
  readonly closureBytes: number;
  readonly resumed: boolean;
}

export interface ConnectionVerdict extends Verdict, ConnectionFacts {
  readonly postQuantum: {
    /** Whether the key exchange was hybrid ML-KEM. */
    readonly keyExchange: boolean;
    /** Whether every key from the leaf to the root is ML-DSA. The state is always signed with ML-DSA. */
    readonly certificates: boolean;
  };
}

declare module 'node:net' {
  interface Socket {
    /** The verdict, on a connection that lrplus has verified. Only an origin's sockets have the mode `ordinary`. */
    readonly lrplus?: Omit<ConnectionVerdict, 'mode'> & { readonly mode: Mode | 'ordinary' };
  }
}

export function verdictOf(
  { view, epoch }: ClosureState,
  { pid, candidate, horizon, leafStatus }: PathAuthorization,
): Verdict {
  const fingerprints = candidate.lineage.map(({ fingerprint }) => fingerprint);
  return {
    pid,
    lineage: namesOf(candidate),
    fingerprints,
    horizon: new Date(horizon),
    leafStatus,
    view,
    epoch,
  };
}
