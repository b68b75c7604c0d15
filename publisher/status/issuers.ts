import { type Certificate, groupBy } from '../../certs/certificate.js';
import { Element } from '../../certs/der.js';
import { PublicKey } from '../../certs/public-key.js';
import type { ViewGraph, ViewMember } from '../graph/view-graph.js';
import { authorityOf, shortHash } from '../sources/keys.js';
import type { CrlSigner } from './memory.js';

// A CRL applies to every certificate issued under its issuer's name, with any key, if the signer and the certificate
// have a trust anchor in common (RFC 5280, 6.3.3 (f)). Matching the name alone would mix up unrelated PKIs.

export function issuerAmong(candidates: Iterable<Certificate>, child: Certificate): Certificate | undefined {
  return [...candidates].find((each) => each.subject.key === child.issuer.key && child.isSignedBy(each));
}

function keyOf({ publicKey }: Certificate): string {
  return publicKey.spki.toString('base64');
}

/** The roots that `members` chain to in a view. A member that is a root counts too. */
function rootsFrom(graph: ViewGraph, members: readonly Certificate[]): string[] {
  const reached = new Set(members.map(({ id }) => graph.get(id)!));
  for (const { parents } of reached) for (const { id } of parents) reached.add(graph.get(id)!);
  return [...reached].flatMap(({ isRoot, certificate }) => (isRoot ? authorityOf(certificate) : []));
}

/** Finds the CA keys and roots that a CRL applies to. `certificates` are its signer's, which need not be a CA. */
export function describeSigner(
  certificates: readonly [Certificate, ...Certificate[]],
  graphs: readonly ViewGraph[],
): CrlSigner {
  const [signer] = certificates;
  const membersWhere = (graph: ViewGraph, test: (member: Certificate) => boolean): Certificate[] =>
    [...graph.values()].map(({ certificate }) => certificate).filter(test);
  const isOrIssuedSigner = (member: Certificate): boolean =>
    member.entity === signer.entity || certificates.some((each) => issuerAmong([member], each));
  const roots = graphs.flatMap((graph) => rootsFrom(graph, membersWhere(graph, isOrIssuedSigner)));
  const peers = graphs.flatMap((graph) =>
    membersWhere(graph, ({ subject }) => subject.key === signer.subject.key).filter((peer) =>
      rootsFrom(graph, [peer]).some((root) => roots.includes(root)),
    ),
  );
  return {
    authority: authorityOf(signer),
    name: shortHash(signer.subject.key),
    keys: [signer, ...peers].map(keyOf),
    roots,
  };
}

export function mergeSigners(signers: readonly CrlSigner[]): CrlSigner[] {
  return [...groupBy(signers, ({ authority }) => authority).values()].map((same) => ({
    ...same[0]!,
    keys: [...new Set(same.flatMap(({ keys }) => keys))],
    roots: [...new Set(same.flatMap(({ roots }) => roots))],
  }));
}

/** Whether a signer's CRLs apply to the certificates that `issuer` has issued. */
export function isSignerFor({ name, keys }: CrlSigner, issuer: Certificate): boolean {
  return name === shortHash(issuer.subject.key) && keys.includes(keyOf(issuer));
}

function appliesToMember({ keys, roots }: CrlSigner, member: ViewMember, graph: ViewGraph): boolean {
  const { certificate, parents } = member;
  // An intermediate that serves as a root may have no parent in the view.
  if (!parents[0])
    return keys.some((spki) =>
      new PublicKey(Element.parse(Buffer.from(spki, 'base64'))).verifies(certificate.signed),
    );
  return keys.includes(keyOf(parents[0])) || rootsFrom(graph, parents).some((root) => roots.includes(root));
}

/** Finds the CAs whose CRLs apply to a certificate of a view. `signers` is indexed by the hash of the signer's name. */
export function crlAuthoritiesFor(
  member: ViewMember,
  graph: ViewGraph,
  signers: ReadonlyMap<string, readonly CrlSigner[]>,
): string[] {
  const named = signers.get(shortHash(member.certificate.issuer.key)) ?? [];
  const others = named.flatMap((signer) => (appliesToMember(signer, member, graph) ? signer.authority : []));
  return [...new Set([...member.parents.map(authorityOf), ...others])];
}
