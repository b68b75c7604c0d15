import { InputError } from '../shared/base/errors.js';
import { compareText } from '../shared/base/text.js';
import type { Certificate } from './certificate.js';
import { isCa } from './extensions.js';
import { type Host, hostProblem } from './path/host.js';

function holds(test: () => boolean, ifMalformed: boolean): boolean {
  try {
    return test();
  } catch (error) {
    if (error instanceof InputError) return ifMalformed;
    throw error;
  }
}

/**
 * A file, unlike a handshake, does not say which certificate is the leaf. One that is not a CA and stands
 * first is; otherwise it is the one at the bottom of the chain.
 */
export function findLeaf(certificates: readonly Certificate[], host?: Host): Certificate {
  const issuesNone = (certificate: Certificate): boolean =>
    !certificates.some(
      (other) => other.entity !== certificate.entity && other.issuer.key === certificate.subject.key,
    );
  const traits = [
    (certificate: Certificate) => holds(() => !isCa(certificate), true),
    issuesNone,
    (certificate: Certificate) => certificate === certificates[0] && holds(() => !isCa(certificate), true),
    (certificate: Certificate) => holds(() => !host || !hostProblem(certificate, host), false),
  ];
  const score = (certificate: Certificate): string =>
    traits.map((trait) => Number(trait(certificate))).join('');
  return certificates.reduce((best, next) => (compareText(score(next), score(best)) > 0 ? next : best));
}
