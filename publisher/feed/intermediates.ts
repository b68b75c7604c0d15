import { UpdateError } from '../../shared/base/errors.js';
import type { CertId } from '../../shared/base/identity.js';
import { LIMITS } from '../../shared/base/limits.js';
import {
  decodeIntermediates,
  encodeIntermediates,
  hasOwnFile,
  intermediatesFile,
  intermediatesOf,
} from '../../shared/feed/intermediates.js';
import type { Snapshot } from '../../shared/state/patch.js';
import type { Certificate } from '../../certs/certificate.js';
import type { ViewFolder } from './folder.js';

/** The files of one epoch's intermediates: all of them, and what each earlier epoch lacks. */
export class IntermediateFiles {
  readonly files = new Map<string, Buffer>();
  /** Of the file of all. It is 0 if there are none, or more than a client would take. */
  readonly bytes: number;
  readonly #all: readonly CertId[];
  readonly #folder: ViewFolder;
  readonly #certificateOf: (id: CertId) => Certificate;

  constructor(
    snapshot: Snapshot,
    certificateOf: (id: CertId) => Certificate,
    folder: ViewFolder,
    warn: (message: string) => void,
  ) {
    this.#all = intermediatesOf(snapshot);
    this.#folder = folder;
    this.#certificateOf = certificateOf;
    const plainBytes = this.#all.reduce((sum, id) => sum + certificateOf(id).der.length + 8, 0);
    if (this.#all.length > 0 && plainBytes <= LIMITS.intermediatesBytes) this.#add(this.#all);
    this.bytes = this.files.get(intermediatesFile(this.#all))?.length ?? 0;
    if (this.#all.length > 0 && this.bytes === 0)
      warn('its intermediates are too large for clients to fetch, so "sync --intermediates" will fail');
  }

  addSince(base: Snapshot): void {
    const lacking = this.#all.filter((id) => !base.certificates.get(id)?.node.parents.length);
    if (this.bytes > 0 && hasOwnFile(lacking, this.#all)) this.#add(lacking);
  }

  #add(ids: readonly CertId[]): void {
    const file = intermediatesFile(ids);
    if (this.files.has(file)) return;
    const content = this.#published(file, ids) ?? this.#pack(ids);
    if (content.length <= LIMITS.updateBytes) this.files.set(file, content);
  }

  #pack(ids: readonly CertId[]): Buffer {
    const sorted = ids.map(this.#certificateOf).sort((a, b) => a.issuer.der.compare(b.issuer.der));
    return encodeIntermediates(sorted.map(({ der }) => der));
  }

  /** Another Node may compress differently, and a sound file that caches hold must not change. */
  #published(file: string, ids: readonly CertId[]): Buffer | undefined {
    const content = this.#folder.read(file);
    try {
      return content && (decodeIntermediates(content, ids), content);
    } catch (error) {
      if (error instanceof UpdateError) return undefined;
      throw error;
    }
  }
}
