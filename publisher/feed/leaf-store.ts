import path from 'node:path';
import type { Part, Parts } from '../../shared/attachments/attachment.js';
import { LEAF_STATUS_FILES } from '../../shared/attachments/leaf-status.js';
import type { Digest } from '../../shared/base/hash.js';
import { PartFolder } from '../../shared/io/part-folder.js';
import { describeLeafFile, type LeafFile } from '../../shared/leaves/listing.js';
import type { LeafFileStore } from '../status/given.js';
import { type FeedMemory, memoriesIn } from '../status/memory.js';
import { viewFoldersIn } from './folder.js';
import { damagedFeed } from './ledger.js';

/**
 * Stores the leaf status files that the feed's memory refers to. They are kept outside the views' folders, so that a
 * view that is added later gets them too.
 */
export class LeafStore implements LeafFileStore {
  readonly folder: PartFolder;
  readonly #feed: string;
  readonly #contents = new Map<Digest, Buffer>();

  constructor(feed: string, name: string) {
    this.#feed = feed;
    this.folder = new PartFolder(path.join(feed, name), LEAF_STATUS_FILES);
  }

  add(content: Buffer): LeafFile {
    const file = describeLeafFile(content);
    this.#contents.set(file.digest, content);
    return file;
  }

  get({ digest }: Part): Buffer {
    const content = this.#contents.get(digest) ?? this.folder.get({ digest }) ?? this.#copyInAView(digest);
    this.#contents.set(digest, content);
    return content;
  }

  #copyInAView(digest: Digest): Buffer {
    for (const view of viewFoldersIn(this.#feed)) {
      const content = new PartFolder(path.join(this.#feed, view), LEAF_STATUS_FILES).get({ digest });
      if (content) return content;
    }
    throw damagedFeed(`${this.folder.pathOf(digest)} is missing or damaged`);
  }

  partsIn(memory: FeedMemory): Parts {
    const files = memoriesIn(memory).flatMap(({ leaves }) => leaves.flatMap((source) => source.files));
    return new Map(files.map((file) => [file.digest, this.get(file)]));
  }
}
