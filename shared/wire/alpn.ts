import type { ProfileId } from '../base/identity.js';

/** The application protocol that runs on the connection after the origin's selector or catalog. */
export type Protocol = 'h2' | 'http/1.1' | 'raw';

export const LRPLUS_TOKENS: Readonly<Record<Protocol, string>> = {
  h2: 'lrplus/1+h2',
  'http/1.1': 'lrplus/1+http/1.1',
  raw: 'lrplus/1',
};

export const HINT_PREFIX = 'lrplus-hint/';

/** The ALPN token by which a client says that it has its view's intermediates. The origin never selects it. */
export const LEAF_ONLY_TOKEN = 'lrplus-leaf-only';

export function hintToken(profile: ProfileId): string {
  return HINT_PREFIX + Buffer.from(profile, 'hex').toString('base64url');
}

/** The ordinary ALPN tokens for `protocols`. A raw stream has none. */
export function ordinaryTokens(protocols: readonly Protocol[]): string[] {
  return protocols.filter((protocol) => protocol !== 'raw');
}
