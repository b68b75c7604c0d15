import { Rejection } from '../../shared/base/errors.js';
import { LIMITS } from '../../shared/base/limits.js';
import { grouped } from '../../shared/base/text.js';

const RESOURCES = {
  chainCertificates: 'certificates',
  chainBytes: 'bytes of certificates',
  signatures: 'signature checks',
  buildSteps: 'path-building steps',
  nameComparisons: 'name and policy comparisons',
  candidates: 'valid paths',
} as const;

type Resource = keyof typeof RESOURCES;

export class OverBudget extends Rejection {}

/** Limits the work that one chain may cause. Exceeding a limit fails validation, even if a valid path was found. */
export class Budget {
  readonly #spent: Partial<Record<Resource, number>> = {};

  spend(resource: Resource, amount = 1): void {
    const total = (this.#spent[resource] ?? 0) + amount;
    this.#spent[resource] = total;
    if (total > LIMITS[resource]) {
      throw new OverBudget(
        'baseline-failed',
        `the chain exhausts the validation budget of ${grouped(LIMITS[resource])} ${RESOURCES[resource]}; ` +
          'the origin must send a simpler chain',
      );
    }
  }
}
