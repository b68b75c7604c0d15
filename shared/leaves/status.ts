import type { Digest } from '../base/hash.js';
import type { CertId } from '../base/identity.js';
import { memoize } from '../base/memoize.js';
import type { Source } from '../state/records.js';
import { Filter, type FilterQuestion } from './crlite.js';
import { KeySet } from './key-set.js';
import { type LeafSource, malformedLeafFile } from './listing.js';

/** What each kind of source needs to know to look up a validated leaf. Each form is computed only on demand. */
export interface LeafQuestion {
  readonly issuer: CertId;
  forFilters(): FilterQuestion;
  forCrls(): { readonly key: string; readonly points: readonly string[] };
  forLists(): readonly string[];
}

/** What the sources say about one leaf. The answer does not depend on the time, so it can be cached. */
export interface LeafAnswer {
  /** The label of a source that revokes the leaf. */
  readonly revokedBy: string | undefined;
  /** Whether a source covers the leaf, meaning that it would list the leaf if that were revoked. */
  readonly covered: boolean;
  /** The earliest horizon among the sources that could revoke the leaf. */
  readonly horizon: number;
  /** The name of the source that has that horizon. */
  readonly expiringSource: string | undefined;
}

/** What one source says about a leaf. `pending` means that only a later edition could list or cover the leaf. */
type Finding = 'revoked' | 'covered' | 'pending' | 'unrelated';

interface OpenSource extends Pick<LeafSource, 'name' | 'label'> {
  readonly horizon: number | undefined;
  readonly ask: (question: LeafQuestion) => Finding;
}

// Most filters stay the same for many epochs, so each is parsed once.
const filterIn = memoize((content: Buffer) => new Filter(content, malformedLeafFile));

function askFilters(files: readonly Filter[], question: FilterQuestion): Finding {
  if (question.scts.length === 0) return 'unrelated';
  const answers = files.map((file) => file.ask(question));
  if (answers.includes('revoked')) return 'revoked';
  return answers.includes('absent') ? 'covered' : 'pending';
}

function openSets(source: LeafSource, contents: readonly Buffer[]): (key: string) => boolean {
  const sets = contents.map((content) => new KeySet(content, malformedLeafFile));
  const lifted = new Set(source.lifted);
  return (key) => !lifted.has(key) && sets.some((set) => set.has(key));
}

function open(source: LeafSource, files: ReadonlyMap<Digest, Buffer>): OpenSource['ask'] {
  const contents = source.files.map(({ digest }) => files.get(digest)!);
  switch (source.kind) {
    case 'filters': {
      const filters = contents.map(filterIn);
      return (question) => askFilters(filters, question.forFilters());
    }
    case 'list': {
      const isRevoked = openSets(source, contents);
      return (question) => (question.forLists().some(isRevoked) ? 'revoked' : 'pending');
    }
    case 'crl': {
      const isRevoked = openSets(source, contents);
      return (question) => {
        if (!source.issuers.includes(question.issuer)) return 'unrelated';
        const { key, points } = question.forCrls();
        if (isRevoked(key)) return 'revoked';
        return (source.points?.some((point) => points.includes(point)) ?? true) ? 'covered' : 'unrelated';
      };
    }
  }
}

/** The leaf status of one state. */
export class LeafStatus {
  readonly #sources: readonly OpenSource[];

  /** `entries` are the state's source entries, and `files` must hold every file of the `listed` sources. */
  constructor(
    listed: readonly LeafSource[],
    entries: ReadonlyMap<string, Source>,
    files: ReadonlyMap<Digest, Buffer>,
  ) {
    this.#sources = listed.map((source) => ({
      name: source.name,
      label: source.label,
      horizon: entries.get(source.name)?.horizon,
      ask: open(source, files),
    }));
  }

  ask(question: LeafQuestion): LeafAnswer {
    let answer: LeafAnswer = {
      revokedBy: undefined,
      covered: false,
      horizon: Infinity,
      expiringSource: undefined,
    };
    for (const { name, label, horizon, ask } of this.#sources) {
      const finding = ask(question);
      if (finding === 'revoked') return { ...answer, revokedBy: label };
      if (finding === 'unrelated' || horizon === undefined) continue;
      if (finding === 'covered') answer = { ...answer, covered: true };
      if (horizon < answer.horizon) answer = { ...answer, horizon, expiringSource: name };
    }
    return answer;
  }
}
