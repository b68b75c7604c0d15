import { isIPv4, isIPv6 } from 'node:net';
import { domainToASCII } from 'node:url';
import { InputError } from '../../shared/base/errors.js';
import { printable, quoted } from '../../shared/base/text.js';
import type { LeafState } from '../../shared/verify/record-rules.js';
import type { Certificate } from '../certificate.js';
import { subjectAltName } from '../extensions.js';
import { isDnsName, textsOf } from '../general-name.js';

/** The name that a client wants to reach, in the form that certificates hold it. */
export interface Host {
  readonly text: string;
  readonly address?: Buffer;
}

function ipv6Bytes(text: string): Buffer {
  const [head = [], tail = []] = new URL(`http://[${text}]`).hostname
    .slice(1, -1)
    .split('::')
    .map((part) => part.split(':').filter(Boolean));
  const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill('0'), ...tail];
  return Buffer.from(groups.map((group) => group.padStart(4, '0')).join(''), 'hex');
}

export function unbracketed(host: string): string {
  return host.replace(/^\[(.*)\]$/, '$1');
}

export function parseHost(host: string): Host {
  if (isIPv4(host)) return { text: host, address: Buffer.from(host.split('.').map(Number)) };
  const bare = unbracketed(host).replace(/%.*/, '');
  if (host.includes(':') && isIPv6(bare)) return { text: bare, address: ipv6Bytes(bare) };

  const text = (/^[ -~]*$/.test(host) ? host.toLowerCase() : domainToASCII(host)).replace(/\.$/, '');
  // A last label of digits would let an address in another spelling match a DNS name.
  if (!isDnsName(text) || /(^|\.)\d+$/.test(text))
    throw new InputError(`${quoted(host)} is not a host name or an IP address`);
  return { text };
}

export function leafStateOf(leaf: Certificate): LeafState {
  const names = subjectAltName(leaf) ?? [];
  return {
    notBefore: leaf.notBefore,
    notAfter: leaf.notAfter,
    dnsNames: textsOf(names, 'dns'),
    ipAddresses: names.flatMap((name) => (name.form === 'ip' ? [name.bytes] : [])),
  };
}

/** RFC 9525, 6.3: a wildcard is the whole left-most label and stands for exactly one. `*.com` is none. */
export function matchesDnsName(pattern: string, host: string): boolean {
  if (!pattern.startsWith('*.')) return pattern === host;
  return pattern.lastIndexOf('.') > 1 && host.slice(host.indexOf('.')) === pattern.slice(1);
}

/** Only subject alternative names count, never the common name. */
export function hostProblem(leaf: Certificate, { text, address }: Host): string | undefined {
  if (!subjectAltName(leaf)) return 'has no subject alternative name, and its common name does not count';
  const { dnsNames, ipAddresses } = leafStateOf(leaf);
  if (
    address
      ? ipAddresses.some((ip) => address.equals(ip))
      : dnsNames.some((name) => matchesDnsName(name, text))
  ) {
    return undefined;
  }
  return `is not valid for ${text}${dnsNames.length > 0 ? ` (its DNS names: ${printable(dnsNames.join(', '), 200)})` : ''}`;
}
