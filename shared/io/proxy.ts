import { BlockList, isIP } from 'node:net';
import { unescape } from 'node:querystring';
import { InputError } from '../base/errors.js';

export function hostOf({ hostname }: URL): string {
  return hostname.replace(/^\[|\]$/g, '');
}

export function portOf({ port, protocol }: URL): number {
  return Number(port || (protocol === 'https:' ? 443 : 80));
}

function isInRange(host: string, address: string, bits: string | undefined): boolean {
  if (isIP(host) !== isIP(address)) return false;
  const family = isIP(address) === 4 ? 'ipv4' : 'ipv6';
  const width = family === 'ipv4' ? 32 : 128;
  const range = new BlockList();
  range.addSubnet(address, Math.min(Number(bits ?? width), width), family);
  return range.check(host, family);
}

/** An entry of NO_PROXY is `*`, a domain with its subdomains, an address or a CIDR range, with or without a port. */
function isExempt(url: URL, entry: string): boolean {
  const [, name = entry, port] = /^\[(.+)\](?::(\d+))?$/.exec(entry) ?? /^([^:]+):(\d+)$/.exec(entry) ?? [];
  if (port && Number(port) !== portOf(url)) return false;
  const host = hostOf(url);
  const [, address = name, bits] = /^(.+)\/(\d+)$/.exec(name) ?? [];
  if (isIP(address)) return isInRange(host, address, bits);
  return name === '*' || `.${host}`.endsWith(`.${name.replace(/^\*?\./, '')}`);
}

export function parseProxy(setting: string, value: string): URL {
  const address = value.includes('://') ? value : `http://${value}`;
  if (/^https?:/i.test(address) && URL.canParse(address)) return new URL(address);
  // The message leaves out the proxy's address, which may contain a password.
  throw new InputError(`${setting} is not the http:// or https:// address of a proxy`);
}

/** Picks the proxy for `url` from HTTP_PROXY, HTTPS_PROXY and NO_PROXY. Lower-case variables win, as in curl. */
export function proxyFor(url: URL, environment = process.env): URL | undefined {
  const read = (name: string): string => (environment[name.toLowerCase()] || environment[name] || '').trim();
  const variable = url.protocol === 'https:' ? 'HTTPS_PROXY' : 'HTTP_PROXY';
  const exemptions =
    read('NO_PROXY')
      .toLowerCase()
      .match(/[^\s,]+/g) ?? [];
  if (!read(variable) || exemptions.some((entry) => isExempt(url, entry))) return undefined;
  return parseProxy(variable, read(variable));
}

export function proxyCredentials({ username, password }: URL): Record<string, string> {
  if (!username && !password) return {};
  const pair = Buffer.from(unescape(`${username}:${password}`));
  return { 'proxy-authorization': `Basic ${pair.toString('base64')}` };
}
