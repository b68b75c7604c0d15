import { hash } from 'node:crypto';
import { Certificate } from '../../certs/certificate.js';
import type { Anchors } from '../../certs/path/build.js';
import type { Part, Parts } from '../../shared/attachments/attachment.js';
import { within } from '../../shared/base/errors.js';
import type { Digest } from '../../shared/base/hash.js';
import { memoize } from '../../shared/base/memoize.js';
import { seal, startContainer, unseal } from '../../shared/update/container.js';
import { damaged, INTERMEDIATES_FILE } from './pin.js';
import { type Problems, StoredFile } from './stored-file.js';

const TAG_BYTES = 8;

interface Entry {
  /** A short hash of the subject, by which a certificate can be found without being parsed. */
  readonly tag: string;
  readonly der: Buffer;
}

function tagOf(subjectKey: string): string {
  return hash('sha256', subjectKey).slice(0, 2 * TAG_BYTES);
}

/** A sync indexes each new certificate twice, for the running program and for the folder, and parses it once. */
const tagFor = memoize((der: Buffer) => tagOf(parse(der).subject.key));

function parse(der: Buffer): Certificate {
  return within('an intermediate of the view', () => Certificate.parse(der));
}

/** A view's intermediates, indexed by subject. A certificate is parsed when a chain first names it as an issuer. */
export class InstalledIntermediates implements Anchors {
  readonly entries: ReadonlyMap<Digest, Entry>;
  readonly #parsed = new Map<string, readonly Certificate[]>();

  constructor(entries: Iterable<readonly [Digest, Entry]> = []) {
    this.entries = new Map(entries);
  }

  static decode(bytes: Uint8Array): InstalledIntermediates {
    const reader = unseal(bytes, 'installed-intermediates', damaged);
    const entries = reader.list(
      () => [reader.digest(), { tag: reader.hex(TAG_BYTES), der: reader.blob() }] as const,
    );
    reader.end();
    return new InstalledIntermediates(entries);
  }

  encode(): Buffer {
    const writer = startContainer('installed-intermediates');
    return seal(writer.list([...this.entries], ([id, { tag, der }]) => writer.hex(id).hex(tag).blob(der)));
  }

  get size(): number {
    return this.entries.size;
  }

  /** Returns these intermediates together with `parts`. Only new certificates are parsed. */
  with(parts: Parts): InstalledIntermediates {
    const added = [...parts]
      .filter(([id]) => !this.entries.has(id))
      .map(([id, der]) => [id, { tag: tagFor(der), der }] as const);
    return added.length === 0 ? this : new InstalledIntermediates([...this.entries, ...added]);
  }

  /** Returns those of these intermediates that are in `parts`. */
  only(parts: Parts): InstalledIntermediates {
    const kept = [...this.entries].filter(([id]) => parts.has(id));
    return kept.length === this.size ? this : new InstalledIntermediates(kept);
  }

  all(): Certificate[] {
    return [...this.entries.values()].map(({ der }) => parse(der));
  }

  named(subjectKey: string): readonly Certificate[] {
    let found = this.#parsed.get(subjectKey);
    if (found) return found;
    const wanted = tagOf(subjectKey);
    found = [...this.entries.values()]
      .filter(({ tag }) => tag === wanted)
      .map(({ der }) => parse(der))
      .filter(({ subject }) => subject.key === subjectKey);
    // A miss is not cached, because the peer chooses the names and could otherwise use up the client's memory.
    if (found.length > 0) this.#parsed.set(subjectKey, found);
    return found;
  }
}

/**
 * Stores all intermediates in one file, since opening thousands would be slow. The folder is set to keep intermediates
 * for as long as that file exists.
 */
export class IntermediatesStore {
  /** The intermediates last read from the file. They stay in memory if the file is later damaged. */
  installed: InstalledIntermediates | undefined;
  readonly #file: StoredFile<InstalledIntermediates>;
  #isDamaged = false;

  constructor(folder: string) {
    this.#file = new StoredFile(folder, INTERMEDIATES_FILE, {
      encode: (intermediates) => intermediates.encode(),
      decode: (bytes) => InstalledIntermediates.decode(bytes),
      isLarge: true,
    });
  }

  /** Reads the file again if it has changed, and returns whether the folder keeps intermediates. */
  refresh(problems: Problems): boolean {
    const known = problems.damage.length;
    const stored = this.#file.read(problems);
    this.#isDamaged = problems.damage.length > known;
    this.installed = this.#isDamaged ? (this.installed ?? new InstalledIntermediates()) : stored;
    return this.installed !== undefined;
  }

  get({ digest }: Part): Buffer | undefined {
    return this.installed?.entries.get(digest)?.der;
  }

  stage(parts: Parts | undefined): boolean {
    if (!parts) return this.installed !== undefined && this.#write(undefined);
    const staged = (this.installed ?? new InstalledIntermediates()).with(parts);
    return (staged !== this.installed || this.#isDamaged) && this.#write(staged);
  }

  prune(parts: Parts | undefined): void {
    const kept = parts && this.installed?.only(parts);
    if (kept && kept !== this.installed) this.#write(kept);
  }

  #write(installed: InstalledIntermediates | undefined): true {
    this.#file.write(installed);
    this.installed = installed;
    this.#isDamaged = false;
    return true;
  }
}
