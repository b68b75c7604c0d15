import { quoted } from '../../shared/base/text.js';
import type { Certificate } from '../certificate.js';
import { type NameConstraints, subjectAltName } from '../extensions.js';
import { type GeneralName, isDnsName } from '../general-name.js';
import type { Budget } from './budget.js';
import { fallbackNames, uriHost } from './host.js';

// Name constraints (RFC 5280, 4.2.1.10). As in the RFC, a "base" is the name that defines a permitted or
// excluded subtree.

function isMailbox(text: string): boolean {
  const [local = '', domain = '', ...rest] = text.split('@');
  return /^[!-~]+$/.test(local) && isDnsName(domain) && rest.length === 0;
}

function isMask(mask: Buffer): boolean {
  return /^1*0*$/.test([...mask].map((byte) => byte.toString(2).padStart(8, '0')).join(''));
}

function isWellFormedBase(base: GeneralName): boolean {
  if (base.form === 'ip')
    return [8, 32].includes(base.bytes.length) && isMask(base.bytes.subarray(base.bytes.length / 2));
  if (!('text' in base)) return true;
  if (base.form === 'email' && base.text.includes('@')) return isMailbox(base.text);
  return /^\.?$/.test(base.text) || isDnsName(base.text.replace(/^\./, ''));
}

export function hasMalformedBase({ permitted, excluded }: NameConstraints): boolean {
  return !permitted.every(isWellFormedBase) || !excluded.every(isWellFormedBase);
}

/** Whether a name can be compared with constraints. If not, any constraint on that type of name refuses it. */
function isComparable(name: GeneralName): boolean {
  switch (name.form) {
    case 'dns':
      return isDnsName(name.text.replace(/^\*\./, ''));
    case 'email':
      return isMailbox(name.text);
    case 'uri':
      return isDnsName(uriHost(name.text));
    case 'ip':
    case 'directory':
      return true;
    case 'otherName':
    case 'x400Address':
    case 'ediPartyName':
    case 'registeredID':
      return false;
  }
}

/** An email or URI base with a leading dot matches any subdomain. Without the dot it matches only that host. */
function isHostWithin(host: string, base: string): boolean {
  return base === '' || (base.startsWith('.') ? host.endsWith(base) : host === base);
}

function isDnsWithin(name: string, base: string, excluding: boolean): boolean {
  if (base.startsWith('.')) return base === '.' ? excluding : name.endsWith(base);
  if (base === '' || name === base || name.endsWith(`.${base}`)) return true;
  // A wildcard name is excluded if any name that it matches is excluded.
  return excluding && name.startsWith('*.') && base.slice(base.indexOf('.')) === name.slice(1);
}

function isMailWithin(mailbox: string, base: string): boolean {
  const [local, domain = ''] = mailbox.split('@');
  const [baseLocal, baseDomain] = base.split('@');
  if (baseDomain === undefined) return isHostWithin(domain.toLowerCase(), base.toLowerCase());
  return local === baseLocal && domain.toLowerCase() === baseDomain.toLowerCase();
}

/** `range` is an address followed by its mask. */
function isAddressWithin(address: Buffer, range: Buffer): boolean {
  if (range.length !== 2 * address.length) return false;
  return address.every((byte, i) => ((byte ^ range[i]!) & range[address.length + i]!) === 0);
}

function isWithin(name: GeneralName, base: GeneralName, excluding: boolean): boolean {
  if (name.form === 'directory' && base.form === 'directory') return name.name.key.startsWith(base.name.key);
  if (name.form === 'ip' && base.form === 'ip') return isAddressWithin(name.bytes, base.bytes);
  if (!('text' in name && 'text' in base)) return false;
  switch (name.form) {
    case 'dns':
      return isDnsWithin(name.text, base.text, excluding);
    case 'email':
      return isMailWithin(name.text, base.text);
    case 'uri':
      return isHostWithin(uriHost(name.text), base.text.toLowerCase());
  }
}

function namesOf(certificate: Certificate): GeneralName[] {
  const { subject } = certificate;
  return [
    ...(subject.isEmpty ? [] : [{ form: 'directory', name: subject } as const]),
    ...subject.emails.map((text) => ({ form: 'email', text }) as const),
    ...(subjectAltName(certificate) ?? []),
  ];
}

function hasLeadingDot(base: GeneralName): boolean {
  return base.form === 'dns' && base.text.startsWith('.');
}

/**
 * RFC 5280 does not allow a leading dot in a DNS constraint. Public intermediates use one to mean "subdomains
 * only", so it is honoured on them. No public root does, so on a root such an entry permits nothing.
 */
export function asRootConstraints({ permitted, excluded }: NameConstraints): NameConstraints {
  const nothing = { form: 'dns', text: '.' } as const;
  return { permitted: permitted.map((base) => (hasLeadingDot(base) ? nothing : base)), excluded };
}

function describe(name: GeneralName): string {
  if ('text' in name) return `the name ${quoted(name.text)}`;
  if (name.form === 'directory') return `the directory name "${name.name.label}"`;
  return name.form === 'ip' ? 'an IP address' : `a name of form ${name.form}`;
}

/** Checks every name of `certificate`. The caller appends "the name constraints of …" to a problem. */
export function nameConstraintProblem(
  certificate: Certificate,
  constraints: NameConstraints,
  budget: Budget,
  withCommonName = false,
): string | undefined {
  const commonNames = withCommonName ? fallbackNames(certificate) : [];
  const names = [...namesOf(certificate), ...commonNames.map((text) => ({ form: 'dns', text }) as const)];
  const subtrees = constraints.permitted.length + constraints.excluded.length;
  budget.spend('nameComparisons', names.length * subtrees);
  for (const name of names) {
    const permitted = constraints.permitted.filter((base) => base.form === name.form);
    const excluded = constraints.excluded.filter((base) => base.form === name.form);
    if (permitted.length + excluded.length === 0) continue;
    if (!isComparable(name)) return `has ${describe(name)}, which cannot be checked against`;
    if (excluded.some((base) => isWithin(name, base, true)))
      return `has ${describe(name)}, which is excluded by`;
    if (permitted.length > 0 && !permitted.some((base) => isWithin(name, base, false))) {
      const note = permitted.some((base) => base.form === 'dns' && base.text === '.')
        ? ' (on a root, a DNS entry with a leading dot permits nothing)'
        : '';
      return `has ${describe(name)}, which is outside${note}`;
    }
  }
  return undefined;
}
