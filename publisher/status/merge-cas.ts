import { byKey, count, grouped } from '../../shared/base/text.js';
import { fingerprintsIn, identify, key } from '../sources/keys.js';
import { type CaEdition, evidenceOf, isTruncated } from '../sources/edition.js';
import { caEditionsIn } from './ca-editions.js';
import { type Given, type MergeContext, ofKind } from './given.js';
import { indexView, type Standing, unlistedBy } from './index-view.js';
import { mergeSigners } from './issuers.js';
import { type SourceRules, updateSources } from './lifecycle.js';
import { coveredKeys, type Memory, type SourceMemory } from './memory.js';

/** The fields of a new or retired source. No horizon depends on such a source. */
const UNUSED = {
  horizon: 0,
  watermark: 0,
  size: 0,
  renewedIn: 0,
  covers: [],
  unlisted: [],
} satisfies Partial<SourceMemory>;

/** Says what an unsigned list has dropped, if anything. Only the CAs of this run's views count. */
function omissions(edition: CaEdition, standings: readonly Standing[]): string | undefined {
  const { name, revoked } = edition;
  const distinct = (items: readonly { key: string }[]): number => new Set(items.map((item) => item.key)).size;
  const dropped = standings
    .flatMap(({ revocations }) => revocations)
    .filter((old) => old.source.name === name && old.run >= old.source.renewedIn && !revoked.has(old.key));
  if (dropped.length > 0)
    return `is missing ${count(distinct(dropped), 'revocation')} that it had before (to end a revocation, use --lift)`;
  const listed = new Set(coveredKeys(edition));
  const missing = standings
    .flatMap(({ covers }) => covers)
    .filter((cover) => cover.name === name && !listed.has(cover.key));
  if (missing.length === 0) return undefined;
  return `is missing ${count(distinct(missing), 'certificate')} that it listed before`;
}

/** The lifecycle of a source of CA status. `memory` already has this run's lifts. */
function caRules(memory: Memory, context: MergeContext): SourceRules<SourceMemory, CaEdition> {
  const { at, run, known, graphs } = context;
  const lifts = new Map(memory.lifts);
  const isExpired = (each: string): boolean =>
    fingerprintsIn(each).some((fingerprint) => (known.get(fingerprint)?.notAfter ?? at) < at);
  return {
    create({ name, label, about, contract, evidence }) {
      return { name, label, about, contract, evidence, ...UNUSED, revoked: [] };
    },
    wasRenewed: ({ renewedIn }) => renewedIn > 0,
    // A lifted CA may be in no view yet, so its lift is kept in `Memory.lifts` and applied by `indexView`.
    lift: (source) => source,

    // A revocation keeps its first date, unless it was lifted after it was last listed.
    addRevocations(source, { about, revoked }) {
      const all = new Map<string, SourceMemory['revoked'][number]>();
      for (const [each, since, listedIn] of source.revoked) all.set(each, [each, since, listedIn]);
      for (const [each, since] of revoked) {
        const [, firstDate = since, listedIn = run] = all.get(each) ?? [];
        all.set(each, [each, listedIn >= (lifts.get(each) ?? 0) ? firstDate : since, run]);
      }
      return { ...source, about, revoked: [...all.values()] };
    },

    missingFrom(edition, source) {
      const { watermark = source.watermark, proof, size } = edition;
      if (isTruncated(source.size, size))
        return `has shrunk from ${count(source.size, 'entry', 'entries')} to ${grouped(size)}`;
      if (proof === 'date' ? watermark > source.watermark : proof !== 'none') return undefined;
      const standings = graphs.flatMap((graph) => [...indexView(memory, graph, context).standings.values()]);
      return omissions(edition, standings);
    },

    renew(source, edition) {
      const { kind, evidence, size, covers, proof } = edition;
      // Each run only adds to the operator's list, so no edition of it is complete and `renewedIn` stays 0.
      if (kind === 'operator')
        return { ...source, covers: 'all', evidence: evidenceOf(source.revoked.map(([each]) => each)) };
      // A CRL or OCSP answer always has the same scope. A report can stop listing a CA, which then keeps its old
      // horizon.
      const listed = new Set(coveredKeys(edition));
      const covered = proof === 'signature' ? [] : coveredKeys(source);
      const unlisted = covered
        .map((each): [string, number] => [each, source.horizon])
        .concat(source.unlisted);
      return {
        ...source,
        evidence,
        size,
        renewedIn: run,
        covers: covers === 'all' ? covers : covers.filter((each) => !isExpired(each)),
        unlisted: unlisted.filter(([each]) => !listed.has(each) && !isExpired(each)),
      };
    },

    // A new source that has not answered yet gets the default horizon once, so that clients do not refuse its CAs at
    // once.
    decline(source, edition) {
      if (source.covers === 'all') return source;
      const isNew = source.covers.length === 0 && source.renewedIn === 0;
      const covers = [...new Set([...source.covers, ...coveredKeys(edition)])];
      return { ...source, covers, horizon: isNew ? at + context.horizon : source.horizon };
    },

    retire: (source) => ({ ...source, ...UNUSED }),
    // If an OCSP responder never answered, leaving it out of a run removes the horizon that `decline` gave it.
    retiresWhenAbsent: true,
  };
}

/** Records the signed content of each certificate that the memory names, so that later runs recognise its copies. */
function withContents(memory: Memory, { known }: MergeContext): Memory {
  const earlier = new Map(memory.contents);
  const named = new Set(fingerprintsIn(JSON.stringify([memory.sources, memory.lifts, memory.policy])));
  const contents = [...named].flatMap((fingerprint): Memory['contents'] => {
    const certificate = known.get(fingerprint);
    const content = earlier.get(fingerprint) ?? (certificate && identify(certificate).content);
    return content ? [[fingerprint, content]] : [];
  });
  return { ...memory, contents: contents.sort(byKey) };
}

/** Adds a run's CA status to a memory, which must already have the run's leaf status and policy. */
export function mergeCas(
  earlier: Memory,
  given: readonly Given[],
  context: MergeContext,
): { memory: Memory; notRenewed: ReadonlyMap<string, string> } {
  const { run, retire } = context;
  const lifts = new Map(earlier.lifts);
  for (const { fingerprint } of ofKind(given, 'lift')) lifts.set(key.certificate(fingerprint), run);
  const signers = mergeSigners([...earlier.signers, ...ofKind(given, 'crl').map(({ signer }) => signer)]);
  const memory = { ...earlier, lifts: [...lifts], signers };
  const editions = caEditionsIn(given, memory.leaves, context);
  const updated = updateSources(memory.sources, editions, retire, caRules(memory, context));
  const sources = updated.sources.map((source) =>
    retire.includes(unlistedBy(source.name)) ? { ...source, unlisted: [] } : source,
  );
  return { memory: withContents({ ...memory, sources }, context), notRenewed: updated.notRenewed };
}
