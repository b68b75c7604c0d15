import path from 'node:path';
import { InputError } from '../../shared/base/errors.js';
import { readIfPresent, remove, stampOf, writeAtomically, writeIfChanged } from '../../shared/io/files.js';

interface FileFormat<Content> {
  encode(content: Content): Buffer;
  decode(bytes: Buffer): Content;
  /** A large file is decoded again only when it has changed on disk. A small one is written only when it differs. */
  readonly isLarge?: boolean;
}

/** Collects what goes wrong while a state folder is read, so that one bad file does not hide the others. */
export class Problems {
  readonly damage: string[] = [];
  /** The first error from the file system, such as a denied permission. */
  failure: InputError | undefined;

  attempt<T>(read: () => T): T | undefined {
    try {
      return read();
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      this.failure ??= error;
      return undefined;
    }
  }
}

/** One file of a state folder, which is always replaced atomically. */
export class StoredFile<Content> {
  readonly #path: string;
  readonly #format: FileFormat<Content>;
  #cached: { stamp: string; content: Content } | undefined;

  constructor(folder: string, name: string, format: FileFormat<Content>) {
    this.#path = path.resolve(folder, name);
    this.#format = format;
  }

  /** A value that changes whenever the file is written. */
  get stamp(): string {
    return stampOf(this.#path);
  }

  /** Returns undefined if the file is absent, damaged or unreadable. The last two are recorded in `problems`. */
  read(problems: Problems): Content | undefined {
    const { stamp } = this;
    if (this.#cached?.stamp === stamp) return this.#cached.content;
    this.#cached = undefined;
    const bytes = problems.attempt(() => readIfPresent(this.#path));
    if (!bytes) return undefined;
    try {
      const content = this.#format.decode(bytes);
      if (this.#format.isLarge) this.#cached = { stamp, content };
      return content;
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      problems.damage.push(`${path.basename(this.#path)} is damaged (${error.message})`);
      return undefined;
    }
  }

  /** Removes the file if `content` is undefined. */
  write(content: Content | undefined): void {
    if (content === undefined) return remove(this.#path);
    if (!this.#format.isLarge) return writeIfChanged(this.#path, this.#format.encode(content));
    writeAtomically(this.#path, this.#format.encode(content));
    this.#cached = { stamp: this.stamp, content };
  }
}
