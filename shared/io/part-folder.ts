import fs from 'node:fs';
import path from 'node:path';
import { crc32 } from 'node:zlib';
import { attachmentFileName, type AttachmentKind, type Part, type Parts } from '../attachments/attachment.js';
import type { Digest } from '../base/hash.js';
import { listFolder, makeFolder, readIfPresent, stampOf, writeAtomically, writing } from './files.js';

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

  /** Drops every cached part that is not in `parts`. */
  cacheOnly(parts: Parts | undefined): void {
    for (const digest of this.#cache.keys()) if (!parts?.has(digest)) this.#cache.delete(digest);
  }

  /** Writes the parts that are missing or damaged, and returns whether there were any. */
  stage(parts: Parts | undefined): boolean {
    const missing = [...(parts ?? [])].filter(([digest]) => !this.get({ digest }));
    for (const [digest, content] of missing) {
      makeFolder(this.#folder);
      writeAtomically(this.pathOf(digest), content);
      this.#cache.set(digest, { stamp: stampOf(this.pathOf(digest)), content });
    }
    return missing.length > 0;
  }

  /** Removes every file that is not one of `parts`. If there are no parts, it removes the folder itself. */
  prune(parts: Parts | undefined): void {
    if (!fs.existsSync(this.#folder)) return;
    const kept = new Set([...(parts?.keys() ?? [])].map((digest) => this.pathOf(digest)));
    const entries =
      kept.size === 0
        ? [this.#folder]
        : listFolder(this.#folder).map((name) => path.join(this.#folder, name));
    for (const entry of entries)
      if (!kept.has(entry)) writing(entry, () => fs.rmSync(entry, { force: true, recursive: true }));
  }
}
