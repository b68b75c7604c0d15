import { isIPv4, isIPv6 } from 'node:net';
import { domainToASCII } from 'node:url';
import { InputError } from '../../shared/base/errors.js';
import { printable, quoted } from '../../shared/base/text.js';
import type { LeafState } from '../../shared/verify/record-rules.js';
import type { Certificate } from '../certificate.js';
import { subjectAltName } from '../extensions.js';
import { isDnsName, textsOf } from '../general-name.js';

/** The host name or IP address that a client wants to reach, normalized for comparison with certificates. */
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
  // Refuse a numeric last label, or an IP address in an unusual notation could match a DNS name.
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

/** Returns the host of a URI, or an empty string if it has none or an IPv4 address. */
export function uriHost(uri: string): string {
  const host = URL.canParse(uri) ? new URL(uri).hostname.toLowerCase() : '';
  return /^[\d.]*$/.test(host) ? '' : host;
}

/** The common names that Node's name check takes for host names. It uses them only if the leaf has no DNS name. */
export function fallbackNames(leaf: Certificate): string[] {
  if (leafStateOf(leaf).dnsNames.length > 0) return [];
  const names = leaf.subject.commonNames.map((name) => name.toLowerCase().replace(/\.$/, ''));
  return names.filter((name) => name.includes('.') && isDnsName(name.replaceAll('*', 'x')));
}

/**
 * Returns the names that must be within a CA's permitted domains when a program checks the leaf's identity itself, and
 * so may accept a common name or a URI. The list is never empty, because an empty list would pass for every domain.
 */
export function claimedDomains(leaf: Certificate): string[] {
  const uriHosts = textsOf(subjectAltName(leaf) ?? [], 'uri').map(uriHost);
  const names = [...leafStateOf(leaf).dnsNames, ...uriHosts, ...fallbackNames(leaf)];
  return names.length > 0 ? names : [leaf.name];
}

/** A wildcard is the whole left-most label, and matches one label (RFC 9525, 6.3). `*.com` matches nothing. */
export function matchesDnsName(pattern: string, host: string): boolean {
  if (!pattern.startsWith('*.')) return pattern === host;
  return pattern.lastIndexOf('.') > 1 && host.slice(host.indexOf('.')) === pattern.slice(1);
}

/** Returns why `leaf` is not valid for a host, or undefined if it is. The common name is never used. */
export function hostProblem(leaf: Certificate, { text, address }: Host): string | undefined {
  if (!subjectAltName(leaf)) return 'has no subject alternative name, and its common name does not count';
  const { dnsNames, ipAddresses } = leafStateOf(leaf);
  const matches = address
    ? ipAddresses.some((ip) => address.equals(ip))
    : dnsNames.some((name) => matchesDnsName(name, text));
  if (matches) return undefined;
  const names = dnsNames.length > 0 ? ` (its DNS names: ${printable(dnsNames.join(', '), 200)})` : '';
  return `is not valid for ${text}${names}`;
}
