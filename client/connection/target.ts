import type { Duplex } from 'node:stream';
import type { Host } from '../../certs/path/host.js';
import type { Protocol } from '../../shared/wire/alpn.js';
import type { Mode } from '../verify/verdict.js';
import type { NodeTlsOptions, TlsSetup } from './tls-options.js';

/** The options that reach a connection as the user gave them. */
export interface ConnectionOptions extends NodeTlsOptions {
  /** For an origin that sends no selector for this profile. Default: refuse it. */
  readonly fallback?: 'derived' | undefined;
  /** Allows writing once the client has derived an authorized lineage, and holds reads for the selector. */
  readonly early?: boolean | undefined;
  /** Resumes TLS sessions. Default: off for `connect`, on for the HTTP adapters. */
  readonly resume?: boolean | undefined;
  /** Insists on X25519MLKEM768 for the key exchange. */
  readonly postQuantum?: boolean | undefined;
  /** The http:// or https:// address of a CONNECT proxy. `false` ignores the environment's. */
  readonly proxy?: string | URL | false | undefined;
  /** Variables such as `HTTPS_PROXY`. Default: the environment, if Node is told to use its proxy. */
  readonly proxyEnv?: Readonly<Record<string, string | undefined>> | undefined;
}

/** The options of one connection, checked and with their defaults. */
export interface ConnectionTarget extends ConnectionOptions {
  readonly host: string;
  readonly port: number;
  /** What the leaf must be valid for. */
  readonly name: Host;
  readonly mode: Mode;
  readonly protocols: readonly Protocol[];
  /** The caller's own tokens, for a raw stream in `derived` mode. */
  readonly alpn: readonly string[] | undefined;
  /** Whether to ask an origin for its leaf alone. */
  readonly leafOnly?: boolean;
  readonly tls: TlsSetup;
  readonly proxy: URL | undefined;
  readonly socket?: Duplex | undefined;
  readonly path?: string | undefined;
  readonly timeout: number;
  readonly signal?: AbortSignal | undefined;
}
