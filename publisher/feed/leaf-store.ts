import fs from 'node:fs';
import path from 'node:path';
import type { Digest } from '../../shared/base/hash.js';
import { listFolder, makeFolder, readIfPresent, writeIfChanged } from '../../shared/io/files.js';
import { describeLeafFile, leafDigest, type LeafFile, leafFileName } from '../../shared/leaves/listing.js';
import type { LeafFileStore } from '../status/leaf-edition.js';
import type { FeedMemory } from '../status/memory.js';
import { viewFoldersIn } from './folder.js';
import { damagedFeed } from './ledger.js';

function filesIn({ shared, own }: FeedMemory): LeafFile[] {
  const memories = [shared, ...own.map(([, memory]) => memory)];
  return memories.flatMap(({ leaves }) => leaves.flatMap(({ files }) => files));
}

/** The files that a feed's memory names. They lie apart from the views', so that a view added later gets them too. */
export class LeafStore implements LeafFileStore {
  readonly #feed: string;
  readonly #folder: string;
  readonly #contents = new Map<Digest, Buffer>();

  constructor(feed: string, name: string) {
    this.#feed = feed;
    this.#folder = path.join(feed, name);
  }

  add(content: Buffer): LeafFile {
    const file = describeLeafFile(content);
    this.#contents.set(file.digest, content);
    return file;
  }

  /** A view's copy stands in for one that is lost. */
  get({ digest }: LeafFile): Buffer {
    if (this.#contents.has(digest)) return this.#contents.get(digest)!;
    const name = leafFileName(digest);
    for (const folder of [
      this.#folder,
      ...viewFoldersIn(this.#feed).map((view) => path.join(this.#feed, view)),
    ]) {
      const content = readIfPresent(path.join(folder, name));
      if (content && leafDigest(content) === digest) return this.#contents.set(digest, content).get(digest)!;
    }
    throw damagedFeed(`${path.join(this.#folder, name)} is missing or damaged`);
  }

  /** Writes what `memory` names, before that is written itself. */
  stage(memory: FeedMemory): void {
    for (const file of filesIn(memory)) {
      const location = path.join(this.#folder, leafFileName(file.digest));
      const content = this.get(file);
      makeFolder(this.#folder);
      writeIfChanged(location, content);
    }
  }

  prune(memory: FeedMemory): void {
    if (!fs.existsSync(this.#folder)) return;
    const kept = new Set(filesIn(memory).map(({ digest }) => leafFileName(digest)));
    for (const name of listFolder(this.#folder))
      if (!kept.has(name)) fs.rmSync(path.join(this.#folder, name), { force: true, recursive: true });
  }
}
