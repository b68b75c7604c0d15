import type { Certificate } from '../../certs/certificate.js';
import type { ViewMember } from '../graph/view-graph.js';
import type { Policy } from '../sources/policy.js';
import type { DecidedView } from '../status/decide.js';

type Naming = (certificate: Certificate, fingerprint: string) => boolean;

/** Warnings for the rules that bear on nothing in any view of this run that they are for. */
export function idleRules(policy: Policy, decided: ReadonlyMap<string, DecidedView>): string[] {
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
      : [`the policy's rule for ${fingerprint} matches nothing in this run`];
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
