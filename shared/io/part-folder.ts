import path from 'node:path';
import { crc32 } from 'node:zlib';
import { attachmentFileName, type AttachmentKind, type Part, type Parts } from '../attachments/attachment.js';
import { codeOf } from '../base/errors.js';
import type { Digest } from '../base/hash.js';
import type { PartialFile } from '../feed/source.js';
import {
  ifPossible,
  listFolder,
  makeFolder,
  readIfPresent,
  remove,
  stampOf,
  statIfPresent,
  writeAtomically,
} from './files.js';
import { partialFile } from './partial-file.js';

const PARTIAL = '.partial';

/** A folder with one file for each part of an attachment. The parts of two states can lie in it side by side. */
export class PartFolder {
  readonly #folder: string;
  readonly #kind: AttachmentKind;
  readonly #cache = new Map<Digest, { stamp: string; content: Buffer }>();

  constructor(folder: string, kind: AttachmentKind) {
    this.#folder = folder;
    this.#kind = kind;
  }

  pathOf(digest: Digest): string {
    return path.join(this.#folder, attachmentFileName(this.#kind, digest));
  }

  /** Returns undefined if the part's file is missing or damaged. The checksum is used if the part has one. */
  get({ digest, bytes, checksum }: Part): Buffer | undefined {
    const stamp = stampOf(this.pathOf(digest));
    const cached = this.#cache.get(digest);
    if (cached?.stamp === stamp) return cached.content;
    this.#cache.delete(digest);
    const content = readIfPresent(this.pathOf(digest));
    if (!content) return undefined;
    const isIntact =
      checksum === undefined
        ? this.#kind.digestOf(content) === digest
        : content.length === bytes && crc32(content) === checksum;
    if (!isIntact) return undefined;
    this.#cache.set(digest, { stamp, content });
    return content;
  }

  /**
   * The file that keeps a part's download until the part is staged. No installed state depends on such a file, so any
   * process may write or remove it without the folder's lock.
   */
  partial(digest: Digest): PartialFile {
    return partialFile(this.pathOf(digest) + PARTIAL);
  }

  /** Removes the downloads of all other parts, so that failed syncs leave at most one state's parts behind. */
  keepOnly(parts: readonly Part[]): void {
    const wanted = new Set(parts.map(({ digest }) => attachmentFileName(this.#kind, digest) + PARTIAL));
    for (const name of ifPossible(() => listFolder(this.#folder)) ?? [])
      if (name.endsWith(PARTIAL) && !wanted.has(name)) partialFile(path.join(this.#folder, name)).discard();
  }

  /** Drops every cached part that is not in `parts`. */
  cacheOnly(parts: Parts | undefined): void {
    for (const digest of this.#cache.keys()) if (!parts?.has(digest)) this.#cache.delete(digest);
  }

  /** Writes the parts that are missing or damaged, and returns whether there were any. */
  stage(parts: Parts | undefined): boolean {
    const missing = [...(parts ?? [])].filter(([digest]) => !this.get({ digest }));
    for (const [digest, content] of missing) {
      makeFolder(this.#folder);
      // The download goes first, so that the disk never needs room for the attachment twice.
      this.partial(digest).discard();
      writeAtomically(this.pathOf(digest), content);
      this.#cache.set(digest, { stamp: stampOf(this.pathOf(digest)), content });
    }
    return missing.length > 0;
  }

  /** Removes every file that is not one of `parts`. If there are no parts, it removes the folder itself. */
  prune(parts: Parts | undefined): void {
    if (!statIfPresent(this.#folder)) return;
    const kept = new Set([...(parts?.keys() ?? [])].map((digest) => this.pathOf(digest)));
    const entries =
      kept.size === 0
        ? [this.#folder]
        : listFolder(this.#folder).map((name) => path.join(this.#folder, name));
    try {
      for (const entry of entries) if (!kept.has(entry)) remove(entry);
    } catch (error) {
      // Another process may have begun a download while the folder was being removed.
      if (codeOf((error as Error).cause) !== 'ENOTEMPTY') throw error;
    }
  }
}
