import { hash } from 'node:crypto';
import type { Certificate } from '../../../certs/certificate.js';
import { InputError } from '../../../shared/base/errors.js';
import { count } from '../../../shared/base/text.js';
import { DISTRUST_ALL_LEAVES, type ProgramEntry, type TrustAnchor } from './entry.js';

export interface Program {
  readonly file: string;
  readonly entries: readonly ProgramEntry[];
}

/**
 * Finds the certificate of each root that a root program lists, and adds it to `plain`, the view's other roots.
 * A program's restrictions on a root apply even if the root is also in `plain`.
 */
export function withPrograms(
  plain: readonly TrustAnchor[],
  programs: readonly Program[],
  known: Iterable<Certificate>,
  warn: (message: string) => void,
): readonly TrustAnchor[] {
  if (programs.length === 0) return plain;
  const usesSha1 = programs.some(({ entries }) => entries.some(({ digest }) => digest.length === 40));
  const byDigest = new Map<string, Certificate>();
  for (const certificate of [...known, ...plain.map((anchor) => anchor.certificate)]) {
    byDigest.set(certificate.fingerprint, certificate);
    if (usesSha1) byDigest.set(hash('sha1', certificate.der), certificate);
  }
  const anchors = [...plain];
  const leftOut = new Set<string>();
  for (const { file, entries } of programs) {
    const missing: string[] = [];
    const before = anchors.length;
    for (const { digest, place, unknown, certificate = byDigest.get(digest), ...restrictions } of entries) {
      if (unknown) {
        const root = certificate ? `"${certificate.name}"` : digest;
        warn(`${file}: ${place}: left out the root ${root}: its constraint ${unknown} is not understood`);
        leftOut.add(certificate?.fingerprint ?? digest);
      } else if (certificate) anchors.push({ certificate, ...restrictions });
      else if (restrictions.distrustAfter !== DISTRUST_ALL_LEAVES) missing.push(digest);
    }
    if (anchors.length === before)
      throw new InputError(
        `${file}: none of its roots can be used; the file has only their digests, so --certs must give their certificates`,
      );
    const examples = missing.slice(0, 3).join(', ') + (missing.length > 3 ? ', …' : '');
    if (missing.length > 0)
      warn(`${file}: left out ${count(missing.length, 'root')} that no --certs file holds: ${examples}`);
  }
  return anchors.filter(({ certificate }) => !leftOut.has(certificate.fingerprint));
}
