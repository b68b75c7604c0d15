import type { Certificate } from '../../certs/certificate.js';
import type { ViewMember } from '../graph/view-graph.js';
import type { Policy } from '../sources/policy.js';
import type { DecidedView } from '../status/decide.js';

/** Whether a fingerprint is that of the certificate or of one of its copies. */
type Naming = (certificate: Certificate, fingerprint: string) => boolean;

/** Warns of each policy rule that matches no certificate in the views of this run that it applies to. */
export function unmatchedRules(policy: Policy, decided: ReadonlyMap<string, DecidedView>): string[] {
  const check = (
    { views }: { readonly views?: string[] | undefined },
    fingerprint: string,
    fits: (member: ViewMember, isNamed: Naming) => boolean,
  ): string[] => {
    const own = [...decided].filter(([name]) => views?.includes(name) ?? true);
    const matches = own.some(([, { graph, standings }]) => {
      const isNamed: Naming = ({ id }, named) => standings.get(id)!.fingerprints.includes(named);
      return [...graph.values()].some(
        (member) => isNamed(member.certificate, fingerprint) && fits(member, isNamed),
      );
    });
    return matches || own.length === 0
      ? []
      : [`the policy's rule for ${fingerprint} matches nothing in this run; check its fingerprint`];
  };
  return [
    ...policy.denyEdges.flatMap((rule) =>
      check(rule, rule.child, ({ parents }, isNamed) =>
        parents.some((parent) => isNamed(parent, rule.parent)),
      ),
    ),
    ...[...policy.distrust, ...policy.rootPolicies].flatMap((rule) =>
      check(rule, rule.root, ({ isRoot }) => isRoot),
    ),
    ...policy.leases.flatMap((rule) => check(rule, rule.certificate, ({ parents }) => parents.length > 0)),
  ];
}
