import { hash } from 'node:crypto';
import { Certificate } from '../../certs/certificate.js';
import type { Anchors } from '../../certs/path/build.js';
import { within } from '../../shared/base/errors.js';
import type { CertId } from '../../shared/base/identity.js';
import { seal, startContainer, unseal } from '../../shared/update/container.js';
import { damaged } from './pin.js';

const TAG_BYTES = 8;

interface Entry {
  /** Of the subject, so that a certificate can be found unparsed. */
  readonly tag: string;
  readonly der: Buffer;
}

function tagOf(subjectKey: string): string {
  return hash('sha256', subjectKey).slice(0, 2 * TAG_BYTES);
}

/** A view's intermediates, as a state folder holds them. One is parsed when a chain first names it. */
export class InstalledIntermediates implements Anchors {
  readonly #entries: ReadonlyMap<CertId, Entry>;
  readonly #parsed = new Map<string, readonly Certificate[]>();

  constructor(entries: ReadonlyMap<CertId, Entry> = new Map()) {
    this.#entries = entries;
  }

  static decode(bytes: Uint8Array): InstalledIntermediates {
    const reader = unseal(bytes, 'installed-intermediates', damaged);
    const entries = reader.list(
      () => [reader.digest<CertId>(), { tag: reader.hex(TAG_BYTES), der: reader.blob() }] as const,
    );
    reader.end();
    return new InstalledIntermediates(new Map(entries));
  }

  encode(): Buffer {
    const writer = startContainer('installed-intermediates');
    return seal(writer.list([...this.#entries], ([id, { tag, der }]) => writer.hex(id).hex(tag).blob(der)));
  }

  get size(): number {
    return this.#entries.size;
  }

  all(): Certificate[] {
    return [...this.#entries.values()].map(({ der }) => parse(der));
  }

  lacking(ids: readonly CertId[]): CertId[] {
    return ids.filter((id) => !this.#entries.has(id));
  }

  with(added: ReadonlyMap<CertId, Buffer>): InstalledIntermediates {
    if (added.size === 0) return this;
    const entries = new Map(this.#entries);
    for (const [id, der] of added) entries.set(id, { tag: tagOf(parse(der).subject.key), der });
    return new InstalledIntermediates(entries);
  }

  /** `ids` must all be here. */
  only(ids: readonly CertId[]): InstalledIntermediates {
    if (ids.length === this.size) return this;
    return new InstalledIntermediates(new Map(ids.map((id) => [id, this.#entries.get(id)!])));
  }

  named(subjectKey: string): readonly Certificate[] {
    let found = this.#parsed.get(subjectKey);
    if (found) return found;
    const wanted = tagOf(subjectKey);
    found = [...this.#entries.values()]
      .filter(({ tag }) => tag === wanted)
      .map(({ der }) => parse(der))
      .filter(({ subject }) => subject.key === subjectKey);
    // A peer chooses the names that are asked for, so only the view's own are kept.
    if (found.length > 0) this.#parsed.set(subjectKey, found);
    return found;
  }
}

function parse(der: Buffer): Certificate {
  return within('an intermediate of the view', () => Certificate.parse(der));
}
