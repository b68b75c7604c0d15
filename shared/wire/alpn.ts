import type { ProfileId } from '../base/identity.js';

/** What runs on the connection after the origin's message. */
export type Protocol = 'h2' | 'http/1.1' | 'raw';

export const LRPLUS_TOKENS: Readonly<Record<Protocol, string>> = {
  h2: 'lrplus/1+h2',
  'http/1.1': 'lrplus/1+http/1.1',
  raw: 'lrplus/1',
};

export const HINT_PREFIX = 'lrplus-hint/';

/** The client holds its view's intermediates. Like a hint, this is never selected. */
export const LEAF_ONLY_TOKEN = 'lrplus-leaf-only';

export function hintToken(profile: ProfileId): string {
  return HINT_PREFIX + Buffer.from(profile, 'hex').toString('base64url');
}

/** The ordinary ALPN tokens for `protocols`. A raw stream has none. */
export function ordinaryTokens(protocols: readonly Protocol[]): string[] {
  return protocols.filter((protocol) => protocol !== 'raw');
}
