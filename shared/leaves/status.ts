import type { CertId } from '../base/identity.js';
import type { Source } from '../state/records.js';
import { Filter, type FilterQuestion } from './crlite.js';
import { KeySet } from './key-set.js';
import {
  decodeListing,
  type LeafFiles,
  type LeafSource,
  listingDigest,
  malformedLeafFile,
} from './listing.js';

/** A validated leaf, in the terms of each kind of source. A kind that the view lacks is not worked out. */
export interface LeafQuestion {
  readonly issuer: CertId;
  forFilters(): FilterQuestion;
  forCrls(): { readonly key: string; readonly points: readonly string[] };
  forLists(): readonly string[];
}

/** What the sources say of one leaf. It does not depend on the time. */
export interface LeafAnswer {
  /** The label of a source that revokes it. */
  readonly revokedBy: string | undefined;
  /** Whether a source vouches for it. */
  readonly covered: boolean;
  /** The first to run out of the sources that could revoke it. */
  readonly horizon: number;
  readonly lapsing: string | undefined;
}

/** `pending`: a later edition may speak of it. */
type Finding = 'revoked' | 'covered' | 'pending' | 'unrelated';

interface OpenSource extends Pick<LeafSource, 'name' | 'label'> {
  readonly horizon: number | undefined;
  readonly ask: (question: LeafQuestion) => Finding;
}

// Most files outlast many epochs.
const filters = new WeakMap<Buffer, Filter>();

function filterIn(content: Buffer): Filter {
  return filters.get(content) ?? filters.set(content, new Filter(content, malformedLeafFile)).get(content)!;
}

function askFilters(files: readonly Filter[], question: FilterQuestion): Finding {
  if (question.scts.length === 0) return 'unrelated';
  const answers = files.map((file) => file.ask(question));
  if (answers.includes('revoked')) return 'revoked';
  return answers.includes('absent') ? 'covered' : 'pending';
}

function open(source: LeafSource, contents: readonly Buffer[]): OpenSource['ask'] {
  if (source.kind === 'filters') {
    const files = contents.map(filterIn);
    return (question) => askFilters(files, question.forFilters());
  }
  const sets = contents.map((content) => new KeySet(content, malformedLeafFile));
  const lifted = new Set(source.lifted);
  const lists = (key: string): boolean => !lifted.has(key) && sets.some((set) => set.has(key));
  if (source.kind === 'list') return (question) => (question.forLists().some(lists) ? 'revoked' : 'pending');
  return (question) => {
    if (!source.issuers.includes(question.issuer)) return 'unrelated';
    const { key, points } = question.forCrls();
    if (lists(key)) return 'revoked';
    return (source.points?.some((point) => points.includes(point)) ?? true) ? 'covered' : 'unrelated';
  };
}

/** The leaf status of one state. */
export class LeafStatus {
  readonly files: LeafFiles;
  readonly #sources: readonly OpenSource[];

  /** `files` must hold the listing that `entries` bind, and all that it lists. */
  constructor(entries: ReadonlyMap<string, Source>, files: LeafFiles) {
    this.files = files;
    this.#sources = decodeListing(files.get(listingDigest(entries)!)!).map((source) => ({
      name: source.name,
      label: source.label,
      horizon: entries.get(source.name)?.horizon,
      ask: open(
        source,
        source.files.map(({ digest }) => files.get(digest)!),
      ),
    }));
  }

  ask(question: LeafQuestion): LeafAnswer {
    let answer: LeafAnswer = { revokedBy: undefined, covered: false, horizon: Infinity, lapsing: undefined };
    for (const { name, label, horizon, ask } of this.#sources) {
      const finding = ask(question);
      if (finding === 'revoked') return { ...answer, revokedBy: label };
      if (finding === 'unrelated' || horizon === undefined) continue;
      if (finding === 'covered') answer = { ...answer, covered: true };
      if (horizon < answer.horizon) answer = { ...answer, horizon, lapsing: name };
    }
    return answer;
  }
}
