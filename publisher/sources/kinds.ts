const OWN_LIST = "the publisher's own list";
const LEAF_SOURCE = 'a source of leaf status';

// Feeds store every text in these tables, so none of them may change. Clients show a source's `label` when they
// refuse a certificate, and the publisher's warnings use its `about`.

const CA_SOURCES = {
  // The certificates and fingerprints given to `--revoked`.
  operator: { label: OWN_LIST, about: OWN_LIST, contract: 'C' },
  onecrl: { label: 'OneCRL', about: 'OneCRL', contract: 'C' },
  ccadb: { label: 'CCADB', about: 'the CCADB records report', contract: 'F' },
  crlset: { label: 'CRLSet', about: "Chrome's CRLSet", contract: 'C' },
  crl: { label: 'CRL', about: 'the CRL of', contract: 'C' },
  ocsp: { label: 'OCSP', about: 'OCSP for', contract: 'F' },
  'listed-with-leaves': { label: LEAF_SOURCE, about: LEAF_SOURCE, contract: 'C' },
} as const;

/** `listedAs` tells clients how to look up a leaf in the source's files. */
const LEAF_SOURCES = {
  'leaf-operator': { label: OWN_LIST, about: OWN_LIST, listedAs: 'list' },
  'leaf-crlset': { label: 'CRLSet', about: "Chrome's CRLSet", listedAs: 'list' },
  'leaf-crl': { label: "its issuer's CRL", about: 'the CRL of', listedAs: 'crl' },
  'leaf-crlite': { label: 'CRLite', about: 'CRLite', listedAs: 'filters' },
} as const;

const SOURCES = { ...CA_SOURCES, ...LEAF_SOURCES };

export type CaSourceKind = keyof typeof CA_SOURCES;
export type SourceKind = keyof typeof SOURCES;

export type SourceDescription<Kind extends SourceKind> = Omit<(typeof SOURCES)[Kind], 'about'> & {
  readonly kind: Kind;
  /** Tells apart the sources of one kind. Only CRLs and OCSP answers have an id. */
  readonly id: string | undefined;
  readonly name: string;
  readonly about: string;
};

/** Names a source. A feed can have many CRL and OCSP sources, so each of those needs an id and its CA's name. */
export function describeSource<Kind extends SourceKind>(
  kind: Kind,
  instance?: { readonly id: string; readonly ca: string },
): SourceDescription<Kind> {
  const { about, ...row } = SOURCES[kind];
  if (!instance) return { ...row, kind, id: undefined, name: kind, about };
  const { id, ca } = instance;
  return { ...row, kind, id, name: `${kind}-${id}`, about: `${about} "${ca}"` };
}

/** The kind of a remembered source, which the memory file records only in its name. Undefined if it is unknown. */
export function kindOf({ name }: { readonly name: string }): SourceKind | undefined {
  const kind = name.replace(/-[0-9a-f]+$/, '');
  return Object.hasOwn(SOURCES, kind) ? (kind as SourceKind) : undefined;
}
