import type { Duplex } from 'node:stream';
import type { Host } from '../../certs/path/host.js';
import type { Protocol } from '../../shared/wire/alpn.js';
import type { Mode } from '../verify/verdict.js';
import type { NodeTlsOptions, TlsSetup } from './tls-options.js';

/** The options that are passed to a connection unchanged. */
export interface ConnectionOptions extends NodeTlsOptions {
  /** Set to `derived` to use that mode if the server has no selector for this profile. Default: refuse the server. */
  readonly fallback?: 'derived' | undefined;
  /**
   * Saves a round trip: you can write once the client has derived an authorized lineage. Reads still wait for the
   * origin's selector.
   */
  readonly early?: boolean | undefined;
  /** Whether to resume TLS sessions. Default: off for `connect`, on for the HTTP adapters. */
  readonly resume?: boolean | undefined;
  /** Requires the post-quantum key exchange X25519MLKEM768. Needs Node 24. */
  readonly postQuantum?: boolean | undefined;
  /** The http:// or https:// address of a CONNECT proxy, or `false` to ignore any proxy in the environment. */
  readonly proxy?: string | URL | false | undefined;
  /**
   * Proxy variables such as `HTTPS_PROXY` and `NO_PROXY`. Default: `process.env` if Node runs with `--use-env-proxy` or
   * `NODE_USE_ENV_PROXY=1`.
   */
  readonly proxyEnv?: Readonly<Record<string, string | undefined>> | undefined;
}

/** The options of one connection, validated and with defaults filled in. */
export interface ConnectionTarget extends ConnectionOptions {
  readonly host: string;
  readonly port: number;
  /** The name or address that the leaf must be valid for. */
  readonly name: Host;
  readonly mode: Mode;
  readonly protocols: readonly Protocol[];
  /** The caller's own ALPN tokens, for a raw stream in `derived` mode. */
  readonly alpn: readonly string[] | undefined;
  /** Whether to ask the origin to send its leaf without intermediates. */
  readonly leafOnly?: boolean;
  readonly tls: TlsSetup;
  readonly proxy: URL | undefined;
  readonly socket?: Duplex | undefined;
  readonly path?: string | undefined;
  readonly timeout: number;
  readonly signal?: AbortSignal | undefined;
}
