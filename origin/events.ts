import type { Protocol } from '../shared/wire/alpn.js';

/** What was negotiated on one connection. */
export interface Negotiation {
  /** The client's mode. `ordinary` is a client without LR+ or in `derived` mode; they look alike to the origin. */
  readonly mode: 'hint' | 'catalog' | 'ordinary';
  readonly protocol: Protocol;
  /** In hint mode, the view and root-set generation, such as `mozilla/3`, or `mozilla/3@2` from the second feed. */
  readonly profile: string | undefined;
  /** In hint mode, the names of the CAs in the selected lineage, from the leaf's issuer to the root. */
  readonly lineage: readonly string[] | undefined;
  /** The size of the selector or catalog that was sent, or 0 if there was none. */
  readonly closureBytes: number;
  /** Whether the origin sent only its leaf, because the client has its view's intermediates installed. */
  readonly leafOnly: boolean;
  /** The first DNS name of the leaf that was served, or else its subject's name. */
  readonly site: string;
  readonly resumed: boolean;
  readonly postQuantum: { readonly certificates: boolean; readonly keyExchange: boolean };
}

/** What one of the origin's sites serves to the clients of one profile. */
export interface ProfileStatus {
  readonly site: string;
  readonly view: string;
  readonly profile: string;
  readonly profileId: string;
  /** The number of the profile's feed, counted from 1. Absent if the origin has only one feed. */
  readonly feed?: number;
  /** The names of the CAs in the served lineage, issuer first. Undefined if the site has no lineage in this profile. */
  readonly lineage: readonly string[] | undefined;
  readonly authorized: boolean;
  /** The reason code with which clients will refuse the site, if `authorized` is false. */
  readonly reason: string | undefined;
  readonly message: string | undefined;
}

/** An event that an origin passes to `onEvent`. */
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
      /** Whether the origin serves the view's clients another leaf for the same names, and they accept that leaf. */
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
