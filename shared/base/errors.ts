import type { PathId } from './identity.js';

/** Why a connection or a chain was refused. */
export type Reason =
  | 'malformed-message'
  | 'no-selector'
  | 'no-matching-profile'
  | 'ambiguous-catalog'
  | 'baseline-failed'
  | 'unknown-lineage'
  | 'terminal-mismatch'
  | 'revoked'
  | 'distrusted'
  | 'leaf-revoked'
  | 'leaf-not-covered'
  | 'edge-denied'
  | 'policy-denied'
  | 'contract-mismatch'
  | 'horizon-expired'
  | 'clock-behind';

/** Why an update was refused. */
export type UpdateReason =
  | 'malformed-update'
  | 'too-large'
  | 'wrong-publisher'
  | 'wrong-view'
  | 'bad-signature'
  | 'rollback'
  | 'fork'
  | 'wrong-predecessor'
  | 'skipped-epoch'
  | 'generation-order'
  | 'topology-version'
  | 'root-mismatch'
  | 'beyond-delegation'
  | 'mass-removal';

/** Why no verdict could be reached. */
export type InputReason =
  'bad-input' | 'no-connection' | 'no-state' | 'state-damaged' | 'locked' | 'write-failed';

/** The lineage that had been selected when a connection or a chain was refused. */
export interface RejectedLineage {
  readonly pid: PathId;
  /** CA names, from the leaf's issuer to the root. */
  readonly lineage: readonly string[];
  readonly horizon?: Date;
}

/** A connection or a chain was refused. */
export class Rejection extends Error {
  override readonly name = 'Rejection';
  readonly code: Reason;
  readonly selected: RejectedLineage | undefined;

  constructor(code: Reason, message: string, selected?: RejectedLineage) {
    super(message);
    this.code = code;
    this.selected = selected;
  }
}

/** An update was refused. The installed state is unchanged. */
export class UpdateError extends Error {
  override readonly name = 'UpdateError';
  readonly code: UpdateReason;

  constructor(code: UpdateReason, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}

/** Bad usage, unreadable input or no connection: no verdict was reached. */
export class InputError extends Error {
  override readonly name = 'InputError';
  readonly code: InputReason;

  constructor(message: string, code: InputReason = 'bad-input', options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}

export function messageOf(error: unknown): string {
  if (error instanceof AggregateError && !error.message) return messageOf(error.errors[0]);
  return error instanceof Error ? error.message : String(error);
}

export function codeOf(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error && typeof error.code === 'string' ? error.code : undefined;
}

export function toError(thrown: unknown): Error {
  return thrown instanceof Error ? thrown : new Error(String(thrown));
}

/** Runs `read`, and puts `place` (such as a file name) before the message of any `InputError` that it throws. */
export function within<T>(place: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    throw new InputError(`${place}: ${error.message}`, error.code, { cause: error });
  }
}

/** Returns the result of `read`, or `fallback` if it throws an error of the class `Expected`. Others are rethrown. */
export function readOr<T>(
  fallback: T,
  read: () => T,
  Expected: abstract new (...parameters: never[]) => Error = InputError,
): T {
  try {
    return read();
  } catch (error) {
    if (error instanceof Expected) return fallback;
    throw error;
  }
}
