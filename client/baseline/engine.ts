import * as pkijs from 'pkijs';
import type { Path } from '../../certs/path/path-rules.js';
import { messageOf } from '../../shared/base/errors.js';
import { SECOND } from '../../shared/base/limits.js';
import { printable } from '../../shared/base/text.js';
import type { EngineInput } from './engine-input.js';

/**
 * Has PKI.js validate exactly this path, and says why if it refuses. Left to itself the engine picks a path
 * by the peer's order and never backtracks. It checks no signature under a `findIssuer` hook, so `path`
 * must come from `buildPaths`, which has checked each one.
 */
export async function engineProblem(path: Path, at: number, input: EngineInput): Promise<string | undefined> {
  const refusal = (cause: string): string =>
    `PKI.js refuses the path from "${path[0]!.name}" to "${path.at(-1)!.name}": ${printable(cause, 200)}`;
  try {
    const chain = path.map((certificate) => input.parse(certificate));
    const engine = new pkijs.CertificateChainValidationEngine({
      trustedCerts: chain.slice(-1),
      // It takes the last certificate for the leaf.
      certs: chain.slice(0, -1).reverse(),
      checkDate: new Date(at - (at % SECOND)),
      findIssuer: (certificate) => Promise.resolve([chain[chain.indexOf(certificate) + 1]!]),
    });
    const { result, resultMessage, certificatePath = [] } = await engine.verify();
    if (!result) return refusal(resultMessage);
    const same =
      certificatePath.length === chain.length &&
      certificatePath.every((certificate, i) => certificate === chain[i]);
    return same ? undefined : refusal('it validated another path');
  } catch (error) {
    return refusal(messageOf(error));
  }
}
