import type { Certificate } from '../../certs/certificate.js';
import { isCa, keyUsage } from '../../certs/extensions.js';
import { certificateProblem } from '../../certs/path/certificate-rules.js';
import { leafStateOf } from '../../certs/path/host.js';
import { InputError } from '../../shared/base/errors.js';

const ADVICE =
  "a server's own certificate cannot be its root, so clients refuse that server; " +
  'have a CA issue it one ("lrplus certs" mints both), and give that CA';

function cannotIssue(root: Certificate, at: number): boolean {
  return !isCa(root) && certificateProblem(root, 'root', at) !== undefined;
}

/** `openssl req -x509` marks a server's certificate as a CA. A real CA that names a host also states its key usage. */
function looksLikeServer(root: Certificate): boolean {
  const { dnsNames, ipAddresses } = leafStateOf(root);
  return dnsNames.length + ipAddresses.length > 0 && keyUsage(root) === undefined;
}

/** Node's `ca` takes a self-signed server certificate, so people try it as a root. It would authorize nothing. */
export function checkForServers(
  view: string,
  roots: readonly Certificate[],
  at: number,
  warn: (message: string) => void,
): void {
  const among = (test: (root: Certificate) => boolean): Certificate[] =>
    roots.filter((root) => {
      try {
        return test(root);
      } catch (error) {
        if (error instanceof InputError) return false;
        throw error;
      }
    });
  const unable = among((root) => cannotIssue(root, at));
  const messages = unable.map(({ name }) => `view "${view}": the root "${name}" is not a CA: ${ADVICE}`);
  if (unable.length > 0 && unable.length === roots.length) throw new InputError(messages[0]!);
  messages.forEach((message) => warn(message));
  for (const { name } of among((root) => !unable.includes(root) && looksLikeServer(root)))
    warn(`view "${view}": the root "${name}" looks like a self-signed server certificate: ${ADVICE}`);
}
