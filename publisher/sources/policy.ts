import { domainToASCII } from 'node:url';
import * as v from 'valibot';
import { parseFingerprint } from '../../certs/files/certificates.js';
import { readContent } from '../../certs/files/items.js';
import { isDnsName } from '../../certs/general-name.js';
import { InputError, messageOf } from '../../shared/base/errors.js';
import { conform, parseUserJson } from '../../shared/base/schema.js';
import { formatTime, parseTime } from '../../shared/base/time.js';
import { CORE_COMPILER, POLICY_COMPILER } from '../../shared/state/compiler.js';

const fingerprint = v.pipe(
  v.string(),
  v.transform((text) => parseFingerprint(text) ?? ''),
  v.nonEmpty('not a SHA-256 fingerprint'),
);

const time = v.pipe(
  v.string(),
  v.rawTransform(({ dataset, addIssue, NEVER }) => {
    try {
      return formatTime(parseTime(dataset.value));
    } catch (error) {
      addIssue({ message: messageOf(error) });
      return NEVER;
    }
  }),
);

const domain = v.pipe(
  v.string(),
  v.transform((text) => domainToASCII(text.trim().replace(/^\.|\.$/g, ''))),
  v.check(isDnsName, 'not a domain name'),
);

function rules<Entries extends v.ObjectEntries>(entries: Entries) {
  const rule = v.strictObject({
    ...entries,
    views: v.optional(v.array(v.string())),
    note: v.optional(v.string()),
  });
  return v.optional(v.array(rule), []);
}

/** The operator's policy file. The schema accepts its own output, so a parsed policy can be stored and reread. */
export const policySchema = v.strictObject({
  compilerVersion: v.optional(v.picklist([CORE_COMPILER, POLICY_COMPILER]), CORE_COMPILER),
  denyEdges: rules({ child: fingerprint, parent: fingerprint }),
  distrust: rules({ root: fingerprint, after: v.optional(time) }),
  leases: rules({ certificate: fingerprint, until: time, revoked: v.optional(v.boolean(), false) }),
  rootPolicies: rules({
    root: fingerprint,
    maxLeafDays: v.optional(v.pipe(v.number(), v.safeInteger(), v.minValue(1))),
    domains: v.optional(v.pipe(v.array(domain), v.nonEmpty('an empty list would permit every name'))),
  }),
});

export type Policy = v.InferOutput<typeof policySchema>;

export const NO_POLICY: Policy = conform(policySchema, {});

export function parsePolicy(text: string): Policy {
  const json = parseUserJson(text);
  if (Array.isArray(json)) throw new InputError('a policy is a JSON object, not a list');
  const policy = conform(policySchema, json);
  for (const [field, list] of Object.entries(policy)) {
    const index = Array.isArray(list) ? list.findIndex(({ views }) => views?.length === 0) : -1;
    if (index >= 0)
      throw new InputError(
        `${field}.${index}.views: with an empty list the rule would apply to no view; name a view, or remove "views"`,
      );
  }
  if (policy.rootPolicies.length > 0 && policy.compilerVersion !== POLICY_COMPILER) {
    throw new InputError('rootPolicies need "compilerVersion": 2');
  }
  return policy;
}

export function readPolicy(file: string): Policy {
  return readContent(file, ({ text }) => parsePolicy(text ?? ''));
}

export function viewsNamedIn({ denyEdges, distrust, leases, rootPolicies }: Policy): string[] {
  return [...denyEdges, ...distrust, ...leases, ...rootPolicies].flatMap((rule) => rule.views ?? []);
}

/**
 * Returns the rules that apply to `view`, or with no `view` the rules for all views. The operator's notes are
 * removed, because the result is stored in the public feed.
 */
export function policyFor(policy: Policy, view: string | undefined): Policy {
  const applicable = <Rule extends { views?: string[] | undefined }>(list: readonly Rule[]): Rule[] =>
    list
      .filter((rule) => rule.views?.some((name) => name === view) ?? true)
      .map((rule) => ({ ...rule, views: undefined, note: undefined }));
  const where = view === undefined ? '' : ` in view "${view}"`;
  const rootPolicies = applicable(policy.rootPolicies);
  const leases = applicable(policy.leases);
  if (new Set(rootPolicies.map(({ root }) => root)).size < rootPolicies.length)
    throw new InputError(`the policy has two rootPolicies for one root${where}; merge them`);
  if (new Set(leases.map(({ certificate }) => certificate)).size < leases.length)
    throw new InputError(`the policy has two leases for one certificate${where}; remove one`);
  const denyEdges = applicable(policy.denyEdges);
  return { ...policy, denyEdges, distrust: applicable(policy.distrust), leases, rootPolicies };
}

/** Returns a certificate's current lease. Unlike a denial, a lease applies only to the exact fingerprint. */
export function leaseOf(
  leased: { readonly fingerprint: string },
  { leases }: Policy,
  at: number,
): Policy['leases'][number] | undefined {
  return leases.find(
    ({ certificate, revoked, until }) =>
      certificate === leased.fingerprint && !revoked && Date.parse(until) >= at,
  );
}
