import type { Protocol } from '../shared/wire/alpn.js';

/** What was negotiated on one connection. */
export interface Negotiation {
  /** `ordinary` covers clients without LR+ and those in `derived` mode: the origin cannot tell them apart. */
  readonly mode: 'hint' | 'catalog' | 'ordinary';
  readonly protocol: Protocol;
  /** In hint mode: the view and its root-set generation, such as `mozilla/3`; `mozilla/3@2` in the second of several feeds. */
  readonly profile: string | undefined;
  /** In hint mode: CA names, from the leaf's issuer to the root. */
  readonly lineage: readonly string[] | undefined;
  readonly closureBytes: number;
  /** Whether the client holds its view's intermediates, and so was sent none. */
  readonly leafOnly: boolean;
  readonly site: string;
  readonly resumed: boolean;
  readonly postQuantum: { readonly certificates: boolean; readonly keyExchange: boolean };
}

/** What one site offers one profile. */
export interface ProfileStatus {
  readonly site: string;
  readonly view: string;
  readonly profile: string;
  readonly profileId: string;
  /** Which of several feeds it is from, counted from 1. */
  readonly feed?: number;
  /** Absent if the site has no lineage in this profile. */
  readonly lineage: readonly string[] | undefined;
  readonly authorized: boolean;
  /** Why clients will refuse, where `authorized` is false. */
  readonly reason: string | undefined;
  readonly message: string | undefined;
}

export type OriginEvent =
  | ({ readonly event: 'profile' } & ProfileStatus)
  | ({
      readonly event: 'lineage-switched';
      readonly from: readonly string[];
      readonly why: string;
    } & ProfileStatus)
  | ({ readonly event: 'connection' } & Negotiation)
  | {
      readonly event: 'feed-updated';
      readonly view: string;
      readonly epoch: number;
      readonly via: string;
      readonly feed?: number;
    }
  | {
      /** One of the origin's own leaves is revoked in a view. */
      readonly event: 'leaf-revoked';
      readonly site: string;
      readonly view: string;
      readonly fingerprint: string;
      /** Whether the view's clients get another leaf for the same names, which they accept. */
      readonly replaced: boolean;
      readonly message: string;
      readonly feed?: number;
    }
  | { readonly event: 'certificates-reloaded'; readonly sites: readonly string[] }
  | { readonly event: 'catalog-full'; readonly message: string }
  | {
      readonly event:
        'feed-error' | 'certificates-error' | 'handshake-failed' | 'connection-dropped' | 'server-error';
      readonly message: string;
      readonly feed?: number;
    };

export type EventSink = (event: OriginEvent) => void;
