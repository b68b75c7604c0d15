import fs from 'node:fs';
import path from 'node:path';
import { UpdateError } from '../../shared/base/errors.js';
import type { Digest } from '../../shared/base/hash.js';
import { count } from '../../shared/base/text.js';
import {
  listFolder,
  makeFolder,
  readIfPresent,
  stampOf,
  writeAtomically,
  writing,
} from '../../shared/io/files.js';
import {
  decodeListing,
  isIntact,
  leafDigest,
  leafFileName,
  type LeafFiles,
  listingDigest,
} from '../../shared/leaves/listing.js';
import { LeafStatus } from '../../shared/leaves/status.js';
import type { ClosureState } from '../../shared/state/state.js';

export const LEAVES_FOLDER = 'leaves';

export interface HeldLeaves {
  /** Present only with every file. */
  readonly status?: LeafStatus | undefined;
  readonly damage?: string | undefined;
}

/** The files of leaf status in a state folder. Each is named by its content, so those of two states can lie side by side. */
export class LeafFolder {
  readonly #folder: string;
  #cached = new Map<Digest, { stamp: string; content: Buffer }>();
  #last: { state: ClosureState; status: LeafStatus } | undefined;

  constructor(stateFolder: string) {
    this.#folder = path.join(stateFolder, LEAVES_FOLDER);
  }

  #path(digest: Digest): string {
    return path.join(this.#folder, leafFileName(digest));
  }

  /** A sound copy of one file, if there is one. */
  load(
    digest: Digest,
    isSound = (content: Buffer): boolean => leafDigest(content) === digest,
  ): Buffer | undefined {
    const stamp = stampOf(this.#path(digest));
    const cached = this.#cached.get(digest);
    if (cached?.stamp === stamp) return cached.content;
    this.#cached.delete(digest);
    const content = readIfPresent(this.#path(digest));
    if (!content || !isSound(content)) return undefined;
    this.#cached.set(digest, { stamp, content });
    return content;
  }

  /** With no state, or one without leaf status, nothing is held. */
  read(state: ClosureState | undefined): HeldLeaves {
    const listing = state && listingDigest(state.snapshot.sources);
    const files = new Map<Digest, Buffer>();
    try {
      return listing ? this.#open(state, listing, files) : {};
    } catch (error) {
      if (!(error instanceof UpdateError)) throw error;
      return { damage: error.message };
    } finally {
      this.#cached = new Map([...this.#cached].filter(([digest]) => files.has(digest)));
      if (this.#last?.state !== state) this.#last = undefined;
    }
  }

  #open(state: ClosureState, listing: Digest, files: Map<Digest, Buffer>): HeldLeaves {
    const take = (digest: Digest, isSound?: (content: Buffer) => boolean): boolean => {
      const content = this.load(digest, isSound);
      if (content) files.set(digest, content);
      return content !== undefined;
    };
    const lacking = take(listing)
      ? decodeListing(files.get(listing)!)
          .flatMap((source) => source.files)
          .filter((file) => !take(file.digest, (content) => isIntact(content, file))).length
      : 1;
    if (lacking > 0)
      return {
        damage: `${count(lacking, 'file')} of its leaf status ${lacking > 1 ? 'are' : 'is'} missing or damaged`,
      };
    if (this.#last?.state !== state)
      this.#last = { state, status: new LeafStatus(state.snapshot.sources, files) };
    return { status: this.#last.status };
  }

  /** Writes those of `files` that are not there yet. */
  add(files: LeafFiles): void {
    for (const [digest, content] of files) {
      if (this.load(digest)) continue;
      makeFolder(this.#folder);
      writeAtomically(this.#path(digest), content);
      this.#cached.set(digest, { stamp: stampOf(this.#path(digest)), content });
    }
  }

  keepOnly(files: LeafFiles): void {
    if (!fs.existsSync(this.#folder)) return;
    const kept = new Set([...files.keys()].map(leafFileName));
    const gone = kept.size === 0 ? [''] : listFolder(this.#folder).filter((name) => !kept.has(name));
    for (const file of gone.map((name) => path.join(this.#folder, name)))
      writing(file, () => fs.rmSync(file, { force: true, recursive: true }));
  }
}
