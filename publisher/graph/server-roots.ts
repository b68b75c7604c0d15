import type { Certificate } from '../../certs/certificate.js';
import { InputError, readOr } from '../../shared/base/errors.js';
import { isCa, keyUsage } from '../../certs/extensions.js';
import { certificateProblem } from '../../certs/path/certificate-rules.js';
import { leafStateOf } from '../../certs/path/host.js';

const ADVICE =
  "a server's own certificate cannot be its root, so clients refuse that server; " +
  'have a CA issue the certificate ("lrplus certs" mints both), and use that CA as the root';

function cannotIssue(root: Certificate, at: number): boolean {
  return !isCa(root) && certificateProblem(root, 'root', at) !== undefined;
}

/** `openssl req -x509` marks a server's certificate as a CA. A real CA that names a host also states its key usage. */
function looksLikeServer(root: Certificate): boolean {
  const { dnsNames, ipAddresses } = leafStateOf(root);
  return dnsNames.length + ipAddresses.length > 0 && keyUsage(root) === undefined;
}

/**
 * Warns of roots that are really self-signed server certificates, and throws if no root can issue. People try
 * them because Node's `ca` option accepts them, but here they authorize nothing.
 */
export function checkForServerCertificates(
  view: string,
  roots: readonly Certificate[],
  at: number,
  warn: (message: string) => void,
): void {
  const nonCas = roots.filter((root) => readOr(false, () => cannotIssue(root, at)));
  const messages = nonCas.map(({ name }) => `view "${view}": the root "${name}" is not a CA: ${ADVICE}`);
  if (nonCas.length > 0 && nonCas.length === roots.length) throw new InputError(messages[0]!);
  messages.forEach((message) => warn(message));
  const suspects = roots.filter(
    (root) => !nonCas.includes(root) && readOr(false, () => looksLikeServer(root)),
  );
  for (const { name } of suspects)
    warn(`view "${view}": the root "${name}" looks like a self-signed server certificate: ${ADVICE}`);
}
