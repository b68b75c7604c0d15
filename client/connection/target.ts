import type { LookupFunction } from 'node:net';
import type { Host } from '../../certs/path/host.js';
import type { Protocol } from '../../shared/wire/alpn.js';
import type { Mode } from '../verify/verdict.js';

/** The options of one connection, checked and with their defaults. */
export interface ConnectionTarget {
  readonly host: string;
  readonly port: number;
  /** What the leaf must be valid for. */
  readonly name: Host;
  readonly mode: Mode;
  readonly protocols: readonly Protocol[];
  readonly timeout: number;
  readonly fallback?: 'derived' | undefined;
  readonly early?: boolean | undefined;
  readonly resume?: boolean | undefined;
  readonly postQuantum?: boolean | undefined;
  readonly lookup?: LookupFunction | undefined;
  readonly signal?: AbortSignal | undefined;
}
