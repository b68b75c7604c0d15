import { readOr } from '../shared/base/errors.js';
import { compareText } from '../shared/base/text.js';
import type { Certificate } from './certificate.js';
import { isCa } from './extensions.js';
import { type Host, hostProblem } from './path/host.js';

/** Picks the leaf among a file's certificates, which unlike those of a handshake may be in any order. */
export function findLeaf(certificates: readonly Certificate[], host?: Host): Certificate {
  const issuesNone = (certificate: Certificate): boolean =>
    !certificates.some(
      (other) => other.entity !== certificate.entity && other.issuer.key === certificate.subject.key,
    );
  const score = (certificate: Certificate): string => {
    const isNotCa = readOr(true, () => !isCa(certificate));
    const isFirst = certificate === certificates[0];
    const matchesHost = readOr(false, () => !host || !hostProblem(certificate, host));
    // These tests suggest that a certificate is the leaf. The most significant comes first.
    return [isNotCa, issuesNone(certificate), isNotCa && isFirst, matchesHost].map(Number).join('');
  };
  return certificates.reduce((best, next) => (compareText(score(next), score(best)) > 0 ? next : best));
}
