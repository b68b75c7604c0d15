import { type CertId, type Ref, type Stream, streamRef } from '../base/identity.js';

// The paper's typed compiler, which lists the streams that a lineage depends on. Version 2 adds root policies.
export const CORE_COMPILER = 1;
export const POLICY_COMPILER = 2;

export function rootStreams(root: CertId, withPolicy: boolean): Stream[] {
  const context = [root];
  const streams: Stream[] = [
    { type: 'root-profile', context },
    { type: 'root-auth', context },
  ];
  if (withPolicy) streams.push({ type: 'root-policy', context });
  return streams;
}

export function edgeStreams(child: CertId, parent: CertId): Stream[] {
  const context = [child, parent];
  return [
    { type: 'edge', context },
    { type: 'context-status', context },
  ];
}

/**
 * Lists the streams that a lineage (issuer first, root last) depends on, in canonical order. `withPolicy` is true under
 * compiler version 2 for a root that has a policy stream.
 */
export function compile(lineage: readonly CertId[], withPolicy = false): Stream[] {
  const root = lineage.at(-1);
  if (root === undefined) throw new RangeError('a lineage must contain at least its root');
  const streams = rootStreams(root, withPolicy);
  for (let i = 1; i < lineage.length; i++) streams.push(...edgeStreams(lineage[i - 1]!, lineage[i]!));
  return streams;
}

export function compileRefs(view: string, lineage: readonly CertId[], withPolicy = false): Ref[] {
  return compile(lineage, withPolicy).map((stream) => streamRef(view, stream));
}
