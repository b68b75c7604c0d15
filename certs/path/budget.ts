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

/** All the work that one chain may cause. Running out ends validation, whatever was found before. */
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
