import { type Certificate, groupBy } from '../../certs/certificate.js';
import { Element } from '../../certs/der.js';
import { PublicKey } from '../../certs/public-key.js';
import type { ViewGraph, ViewMember } from '../graph/view-graph.js';
import { authorityOf, shortHash } from '../sources/keys.js';
import type { CrlSigner } from './memory.js';

// A CRL is for all that its issuer's name has issued, under any key, as long as the signer and the certificate
// have a trust anchor in common (RFC 5280, 6.3.3 (f)). The name alone would join unrelated PKIs.

function keyOf({ publicKey }: Certificate): string {
  return publicKey.spki.toString('base64');
}

/** The roots at or above some members of a view. */
function rootsFrom(graph: ViewGraph, members: readonly Certificate[]): string[] {
  const reached = new Set(members.map(({ id }) => graph.get(id)!));
  for (const { parents } of reached) for (const { id } of parents) reached.add(graph.get(id)!);
  return [...reached].flatMap(({ isRoot, certificate }) => (isRoot ? authorityOf(certificate) : []));
}

/** `certificates` are those of the one subject and key that signed a CRL. They need not be CAs. */
export function describeSigner(
  certificates: readonly [Certificate, ...Certificate[]],
  graphs: readonly ViewGraph[],
): CrlSigner {
  const [signer] = certificates;
  const membersWhere = (graph: ViewGraph, test: (member: Certificate) => boolean): Certificate[] =>
    [...graph.values()].map(({ certificate }) => certificate).filter(test);
  const isOrIssuedSigner = (member: Certificate): boolean =>
    member.entity === signer.entity ||
    certificates.some((each) => each.issuer.key === member.subject.key && each.isSignedBy(member));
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

/** Whether a signer's CRLs are about what `issuer` has issued. */
export function isSpokenFor({ name, keys }: CrlSigner, issuer: Certificate): boolean {
  return name === shortHash(issuer.subject.key) && keys.includes(keyOf(issuer));
}

function speaksFor(
  { keys, roots }: CrlSigner,
  { certificate, parents }: ViewMember,
  graph: ViewGraph,
): boolean {
  // An intermediate that serves as a root may have no parent in the view.
  if (!parents[0])
    return keys.some((spki) =>
      new PublicKey(Element.parse(Buffer.from(spki, 'base64'))).verifies(certificate.signed),
    );
  return keys.includes(keyOf(parents[0])) || rootsFrom(graph, parents).some((root) => roots.includes(root));
}

/** The authorities whose CRLs are about a member. `signers` are by the digest of their name. */
export function authoritiesOver(
  member: ViewMember,
  graph: ViewGraph,
  signers: ReadonlyMap<string, readonly CrlSigner[]>,
): string[] {
  const named = signers.get(shortHash(member.certificate.issuer.key)) ?? [];
  const others = named.filter((signer) => speaksFor(signer, member, graph)).map(({ authority }) => authority);
  return [...new Set([...member.parents.map(authorityOf), ...others])];
}
