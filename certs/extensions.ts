import { readOr, within } from '../shared/base/errors.js';
import { memoize } from '../shared/base/memoize.js';
import type { Certificate, Extension } from './certificate.js';
import { Element, explicit, implicit, malformed, TAG } from './der.js';
import { type GeneralName, readGeneralName, textsOf } from './general-name.js';

export const SERVER_AUTH = '1.3.6.1.5.5.7.3.1';
export const OCSP_SIGNING = '1.3.6.1.5.5.7.3.9';
const ANY_USAGE = '2.5.29.37.0';

export const KEY_USAGE = { digitalSignature: 0x80, keyCertSign: 0x04, crlSign: 0x02 } as const;

export interface NameConstraints {
  readonly permitted: readonly GeneralName[];
  readonly excluded: readonly GeneralName[];
}

/** Parses one kind of extension and caches the result. Returns undefined if the extension is absent. */
export interface ExtensionReader<T> {
  (certificate: Certificate): T | undefined;
  readonly oid: string;
  readonly label: string;
}

function extension<T>(oid: string, label: string, read: (value: Element) => T): ExtensionReader<T> {
  const parse = memoize(({ value }: Extension) =>
    within(`its ${label} extension is malformed`, () => read(Element.parse(value.content))),
  );
  const reader = (certificate: Certificate): T | undefined => {
    const found = certificate.extensions.find((candidate) => candidate.oid === oid);
    return found && parse(found);
  };
  return Object.assign(reader, { oid, label });
}

export const basicConstraints = extension('2.5.29.19', 'basic constraints', (value) => {
  const fields = value.fields();
  return fields.last({
    ca: fields.optional(TAG.boolean)?.boolean() ?? false,
    pathLength: fields.optional(TAG.integer)?.natural() ?? Infinity,
  });
});

/** The first eight bits of the key usage, to test against `KEY_USAGE`. */
export const keyUsage = extension('2.5.29.15', 'key usage', (value) => {
  const [unused = 8, first = 0, ...rest] = value.expect(TAG.bitString).content.subarray(0, 4);
  if (unused > 7 || (first === 0 && !rest.some(Boolean))) malformed('no usage is set');
  return rest.length > 0 ? first : first & (0xff << unused);
});

export const extendedKeyUsage = extension('2.5.29.37', 'extended key usage', (value) =>
  value.nonEmpty().map((purpose) => purpose.oid()),
);

export const subjectAltName = extension('2.5.29.17', 'subject alternative name', (value) =>
  value.nonEmpty().map((element) => {
    const name = readGeneralName(element);
    if (name.form === 'ip' && ![4, 16].includes(name.bytes.length))
      malformed('an IP address has the wrong length');
    return name;
  }),
);

function readSubtrees(subtrees: Element | undefined): GeneralName[] {
  return (subtrees?.nonEmpty(subtrees.tag) ?? []).map((subtree) => {
    const fields = subtree.fields();
    const base = readGeneralName(fields.next());
    if (fields.optional(implicit(0))?.natural(implicit(0))) malformed('a subtree has a minimum other than 0');
    return fields.last(base);
  });
}

export const nameConstraints = extension('2.5.29.30', 'name constraints', (value): NameConstraints => {
  value.nonEmpty();
  const fields = value.fields();
  return fields.last({
    permitted: readSubtrees(fields.optional(explicit(0))),
    excluded: readSubtrees(fields.optional(explicit(1))),
  });
});

export const certificatePolicies = extension('2.5.29.32', 'certificate policies', (value) =>
  value.nonEmpty().map((policy) => policy.fields().next().oid()),
);

/** The OIDs of all policy qualifiers. They are parsed separately, since only a critical extension needs them. */
export const policyQualifiers = extension(certificatePolicies.oid, certificatePolicies.label, (value) =>
  value.nonEmpty().flatMap((policy) => {
    const fields = policy.fields();
    fields.next();
    const qualifiers = fields.last(fields.optional()?.nonEmpty() ?? []);
    return qualifiers.map((qualifier) => qualifier.fields().next().oid());
  }),
);

export const policyMappings = extension('2.5.29.33', 'policy mappings', (value) =>
  value.nonEmpty().map((mapping) => {
    const fields = mapping.fields();
    return fields.last({ issuer: fields.next().oid(), subject: fields.next().oid() });
  }),
);

export const policyConstraints = extension('2.5.29.36', 'policy constraints', (value) => {
  value.nonEmpty();
  const fields = value.fields();
  const skipCerts = (n: number): number => fields.optional(implicit(n))?.natural(implicit(n)) ?? Infinity;
  return fields.last({ requireExplicit: skipCerts(0), inhibitMapping: skipCerts(1) });
});

export const inhibitAnyPolicy = extension('2.5.29.54', 'inhibit anyPolicy', (value) => value.natural());

export const authorityKeyId = extension('2.5.29.35', 'authority key identifier', (value) => {
  const fields = value.fields();
  const keyId = fields.optional(implicit(0));
  fields.optional(explicit(1)); // authorityCertIssuer
  fields.optional(implicit(2)); // authorityCertSerialNumber
  return fields.last(keyId?.content);
});

export const subjectKeyId = extension('2.5.29.14', 'subject key identifier', (value) => value.octets());

export const authorityInfoAccess = extension('1.3.6.1.5.5.7.1.1', 'authority information access', (value) =>
  value.nonEmpty().map((description) => {
    const fields = description.fields();
    return fields.last({ method: fields.next().oid(), location: readGeneralName(fields.next()) });
  }),
);

/** Returns the URIs in a `DistributionPointName`. `name` includes the enclosing `[0]` tag. */
export function readDistributionPointName(name: Element | undefined): string[] {
  const inner = name?.inner();
  return inner?.tag === explicit(0) ? textsOf(inner.children(inner.tag).map(readGeneralName), 'uri') : [];
}

const crlDistributionPoints = extension('2.5.29.31', 'CRL distribution points', (value) =>
  value.children().flatMap((point) => readDistributionPointName(point.fields().optional(explicit(0)))),
);

/** Returns the URIs of a certificate's CRL distribution points, or none if the extension is malformed. */
export function distributionPointsOf(certificate: Certificate): readonly string[] {
  return readOr([], () => crlDistributionPoints(certificate) ?? []);
}

export function isCa(certificate: Certificate): boolean {
  return basicConstraints(certificate)?.ca === true;
}

export function coversServerAuth(purpose: string): boolean {
  return purpose === SERVER_AUTH || purpose === ANY_USAGE;
}

/** Whether a CA's extended key usage is absent, or includes serverAuth or anyExtendedKeyUsage. */
export function allowsServerAuth(certificate: Certificate): boolean {
  return extendedKeyUsage(certificate)?.some(coversServerAuth) ?? true;
}

export function allowsUsage(certificate: Certificate, usage: number): boolean {
  return ((keyUsage(certificate) ?? usage) & usage) !== 0;
}
