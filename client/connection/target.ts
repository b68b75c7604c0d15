import type { LookupFunction } from 'node:net';
import type { Host } from '../../certs/path/host.js';
import type { Protocol } from '../../shared/wire/alpn.js';
import type { Mode } from '../verify/verdict.js';

/** The options that reach a connection as the user gave them. */
export interface ConnectionOptions {
  /** For an origin that sends no selector for this profile. Default: refuse it. */
  readonly fallback?: 'derived' | undefined;
  /** Allows writing once the client has derived an authorized lineage, and holds reads for the selector. */
  readonly early?: boolean | undefined;
  /** Resumes TLS sessions. Default: off for `connect`, on for the HTTP adapters. */
  readonly resume?: boolean | undefined;
  /** Insists on X25519MLKEM768 for the key exchange. */
  readonly postQuantum?: boolean | undefined;
  readonly lookup?: LookupFunction | undefined;
}

/** The options of one connection, checked and with their defaults. */
export interface ConnectionTarget extends ConnectionOptions {
  readonly host: string;
  readonly port: number;
  /** What the leaf must be valid for. */
  readonly name: Host;
  readonly mode: Mode;
  readonly protocols: readonly Protocol[];
  readonly timeout: number;
  readonly signal?: AbortSignal | undefined;
}
