import { Certificate } from '../../../certs/certificate.js';
import { parseFingerprint } from '../../../certs/files/certificates.js';
import { isDnsName } from '../../../certs/general-name.js';
import { InputError, within } from '../../../shared/base/errors.js';
import { SECOND } from '../../../shared/base/limits.js';
import { quoted } from '../../../shared/base/text.js';
import { LATEST_TIME } from '../../../shared/base/time.js';
import type { ConstraintSet } from '../../../shared/state/records.js';
import { DISTRUST_ALL_LEAVES, type ProgramEntry } from './entry.js';
import { type Field, parseTextProto } from './text-proto.js';

// Reads the Chrome Root Store, as net/cert/root_store.proto defines it.

const TIMES = {
  loggedBy: 'sct_not_after_sec',
  loggedAfter: 'sct_all_after_sec',
  issuedBy: 'validity_starts_not_after_sec',
  issuedAfter: 'validity_starts_after_sec',
};
const CONSTRAINT_FIELDS = [
  ...Object.values(TIMES),
  'permitted_dns_names',
  'min_version',
  'max_version_exclusive',
];
// The two `enforce_` fields can be ignored: lrplus enforces the expiry and constraints of every root.
const ANCHOR_FIELDS = [
  'der',
  'sha256_hex',
  'constraints',
  'tls_trust_anchor',
  'enforce_anchor_expiry',
  'enforce_anchor_constraints',
  'ev_policy_oids',
  'display_name',
  'eutl',
  'trust_anchor_id',
  'crs_root_id',
];
const TOP_LEVEL_FIELDS = ['version_major', 'trust_anchors', 'additional_certs'];

export function isChromeRootStore(text: string): boolean {
  return /^[ \t]*(trust_anchors\s*:?\s*[{<[]|version_major\s*:)/m.test(text);
}

function fieldsOf({ name, value }: Field): readonly Field[] {
  if (typeof value === 'string') throw new InputError(`${name} must be a block in braces`);
  return value;
}

function scalars(fields: readonly Field[], wanted: string): string[] {
  return fields.flatMap(({ name, value }) => {
    if (name !== wanted) return [];
    if (typeof value === 'string') return value;
    throw new InputError(`${name} must be a single value`);
  });
}

function scalar(fields: readonly Field[], name: string): string | undefined {
  const [value, again] = scalars(fields, name);
  if (again !== undefined) throw new InputError(`${name} is given twice`);
  return value;
}

function timeIn(fields: readonly Field[], name: string): number | null {
  const text = scalar(fields, name);
  if (text === undefined) return null;
  if (/^(0|[1-9]\d*|0x[\da-f]+)$/i.test(text)) return Math.min(Number(text) * SECOND, LATEST_TIME);
  throw new InputError(`${name}: ${quoted(text)} is not a number of seconds`);
}

function readSet(fields: readonly Field[]): ConstraintSet {
  return {
    loggedBy: timeIn(fields, TIMES.loggedBy),
    loggedAfter: timeIn(fields, TIMES.loggedAfter),
    issuedBy: timeIn(fields, TIMES.issuedBy),
    issuedAfter: timeIn(fields, TIMES.issuedAfter),
    domains: scalars(fields, 'permitted_dns_names').map((name) => name.toLowerCase().replace(/\.$/, '')),
  };
}

function isEmpty({ domains, ...times }: ConstraintSet): boolean {
  return domains.length === 0 && Object.values(times).every((time) => time === null);
}

function restrictionsIn(
  anchor: readonly Field[],
): Pick<ProgramEntry, 'distrustAfter' | 'constraints' | 'unknown'> {
  const written = anchor.filter(({ name }) => name === 'constraints').map(fieldsOf);
  const unknown =
    anchor.find(({ name }) => !ANCHOR_FIELDS.includes(name)) ??
    written.flat().find(({ name }) => !CONSTRAINT_FIELDS.includes(name));
  if (unknown) return { unknown: quoted(unknown.name) };
  // Act as the newest Chrome, which meets every `min_version` and is past every `max_version_exclusive`.
  const sets = written.filter((fields) => scalar(fields, 'max_version_exclusive') === undefined).map(readSet);
  const invalid = sets.flatMap(({ domains }) => domains).find((name) => !isDnsName(name.replace(/^\./, '')));
  if (invalid !== undefined) return { unknown: `permitted_dns_names: ${quoted(invalid)}` };
  if (written.length === 0 || sets.some(isEmpty)) return {};
  return sets.length > 0 ? { constraints: sets } : { distrustAfter: DISTRUST_ALL_LEAVES };
}

function identityIn(anchor: readonly Field[]): Pick<ProgramEntry, 'digest' | 'certificate'> {
  const der = scalar(anchor, 'der');
  const certificate = der === undefined ? undefined : Certificate.parse(Buffer.from(der, 'latin1'));
  const digest = certificate?.fingerprint ?? parseFingerprint(scalar(anchor, 'sha256_hex') ?? '');
  if (!digest) throw new InputError('the root has no sha256_hex of 64 digits');
  return { digest, certificate };
}

export function readChromeRootStore(text: string, warn: (message: string) => void): ProgramEntry[] {
  const fields = parseTextProto(text);
  for (const name of new Set(fields.map((field) => field.name)))
    if (!TOP_LEVEL_FIELDS.includes(name))
      warn(`the field ${quoted(name)} is not understood, so no root that it lists is trusted`);
  return fields.flatMap((field) => {
    const place = `line ${field.line}`;
    return within(place, () => {
      const isRoot =
        field.name === 'trust_anchors' ||
        (field.name === 'additional_certs' &&
          /^(true|True|t|1)$/.test(scalar(fieldsOf(field), 'tls_trust_anchor') ?? ''));
      return isRoot ? { place, ...identityIn(fieldsOf(field)), ...restrictionsIn(fieldsOf(field)) } : [];
    });
  });
}
