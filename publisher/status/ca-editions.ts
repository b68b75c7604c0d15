import { key } from '../sources/keys.js';
import { describeSource, kindOf } from '../sources/kinds.js';
import {
  allRevokedIn,
  type CaEdition,
  evidenceOf,
  isMisdated,
  NO_COVERAGE,
  undated,
} from '../sources/edition.js';
import { type Download, type Given, type MergeContext, type Of, ofKind } from './given.js';
import { keysIn, listedBy } from './leaf-sets.js';
import type { LeafMemory } from './memory.js';

/** An unsigned list is as fresh as its oldest download. A file that the operator supplied counts as current. */
function freshnessOf(files: readonly Download[], clock: MergeContext): Pick<CaEdition, 'horizon' | 'proof'> {
  return {
    horizon: Math.min(clock.at, ...files.map(({ fetched }) => fetched ?? clock.at)) + clock.horizon,
    proof: files.every(({ fetched }) => fetched !== undefined) ? 'download' : 'none',
  };
}

/** Every run renews the operator's own list, even with no entries. */
function operatorList(entries: readonly Of<'list'>[], { at, horizon }: MergeContext): CaEdition {
  const revoked = new Map(entries.map(({ fingerprint }) => [key.certificate(fingerprint), at]));
  return { ...describeSource('operator'), ...NO_COVERAGE, covers: 'all', horizon: at + horizon, revoked };
}

function oneCrl(files: readonly Of<'onecrl'>[], context: MergeContext): CaEdition {
  const { horizon, proof } = freshnessOf(files, context);
  const isDated = files.some(({ timestamp }) => timestamp !== undefined);
  const latest = Math.max(...files.map(({ timestamp, newest }) => timestamp ?? newest));
  // The date of the newest entry goes back if that entry is withdrawn, so it is used only when the list has neither a
  // timestamp nor a download time.
  const isComparable = (isDated || proof === 'none') && !isMisdated(latest, context.at);
  const listed = allRevokedIn(files);

  // OneCRL may have dropped a serial number's leading zero, making it negative. So the positive number is revoked too,
  // unless a known certificate really has the negative one.
  const negative = [...context.known.values()].filter(({ serial }) => serial[0]! >= 0x80);
  const exact = new Set(negative.map(({ issuer, serial }) => key.serial(issuer, serial)));
  const revoked = new Map(listed);
  for (const [signed, unsigned] of files.flatMap(({ ifUnsigned }) => [...ifUnsigned]))
    if (!exact.has(signed)) revoked.set(unsigned, revoked.get(signed) ?? null);
  return {
    ...describeSource('onecrl'),
    horizon,
    evidence: evidenceOf(listed.keys()),
    watermark: isComparable ? latest : undefined,
    proof: isDated && proof === 'none' ? 'date' : proof,
    size: listed.size,
    covers: 'all',
    revoked,
  };
}

function recordsReport(files: readonly Of<'ccadb'>[], context: MergeContext): CaEdition {
  const covers = [...new Set(files.flatMap((file) => file.covers))];
  const revoked = allRevokedIn(files);
  const evidence = evidenceOf([...covers, ...revoked.keys()]);
  return {
    ...describeSource('ccadb'),
    ...freshnessOf(files, context),
    evidence,
    size: covers.length,
    covers,
    revoked,
  };
}

/** Every CRLSet revokes, and the newest sets the horizon unless it has expired. */
function crlSet(sets: readonly Of<'crlset'>[], { at, horizon }: MergeContext): CaEdition {
  const { sequence, notAfter, keys } = sets.reduce((a, b) => (b.sequence > a.sequence ? b : a));
  return {
    ...describeSource('crlset'),
    horizon: notAfter < at ? undefined : Math.min(at + horizon, notAfter),
    evidence: evidenceOf(keys),
    watermark: sequence,
    proof: 'date',
    // Skip the size check: a CRLSet shrinks as leaves expire, and its header already reveals truncation.
    size: 0,
    covers: 'all',
    revoked: undated(sets.flatMap((set) => set.keys)),
  };
}

/**
 * Revokes any CA that a source of leaf status lists, because clients check only leaves against those sources. A CRL may
 * list both kinds, and a bare fingerprint may be a CA's. The CAs in a CRLSet are handled by `crlSet`.
 */
function listedWithLeaves(leaves: readonly LeafMemory[], { graphs, store, at }: MergeContext): CaEdition[] {
  const revoked = new Map<string, number>();
  for (const source of leaves.filter((each) => each.kind !== 'filters' && kindOf(each) !== 'leaf-crlset')) {
    const isListed = listedBy(source, store);
    for (const { certificate, parents } of graphs.flatMap((graph) => [...graph.values()])) {
      const issuer = parents[0] ?? (source.signer && certificate.isSelfIssued ? certificate : undefined);
      if (keysIn(source, certificate, issuer).some(isListed))
        revoked.set(key.certificate(certificate.fingerprint), at);
    }
  }
  return revoked.size > 0 ? [{ ...describeSource('listed-with-leaves'), ...NO_COVERAGE, revoked }] : [];
}

/** One run's editions of CA status. All files of OneCRL make one edition, and likewise for CCADB and CRLSets. */
export function caEditionsIn(
  given: readonly Given[],
  leaves: readonly LeafMemory[],
  context: MergeContext,
): CaEdition[] {
  const joined = <File>(
    files: File[],
    join: (files: File[], context: MergeContext) => CaEdition,
  ): CaEdition[] => (files.length > 0 ? [join(files, context)] : []);
  const byKind: Record<Given['kind'], CaEdition[]> = {
    list: [operatorList(ofKind(given, 'list'), context)],
    onecrl: joined(ofKind(given, 'onecrl'), oneCrl),
    ccadb: joined(ofKind(given, 'ccadb'), recordsReport),
    crlset: joined(ofKind(given, 'crlset'), crlSet),
    crl: ofKind(given, 'crl').map(({ edition }) => edition),
    ocsp: ofKind(given, 'ocsp').map(({ edition }) => edition),
    leaves: listedWithLeaves(leaves, context),
    lift: [],
  };
  return Object.values(byKind).flat();
}
