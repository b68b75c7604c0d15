import {
  type AttachmentFile,
  type AttachmentKind,
  filesFor,
  type Part,
  verifyFile,
} from '../../shared/attachments/attachment.js';
import { ATTACHMENTS } from '../../shared/attachments/kinds.js';
import { InputError, readOr, UpdateError } from '../../shared/base/errors.js';
import type { Digest } from '../../shared/base/hash.js';
import type { CertId } from '../../shared/base/identity.js';
import type { Snapshot } from '../../shared/state/patch.js';
import type { ViewFolder } from '../feed/folder.js';
import type { ViewGraph } from '../graph/view-graph.js';
import type { RunSettings } from '../settings.js';
import type { LeafFileStore } from '../status/given.js';

export interface AttachmentInputs {
  readonly view: string;
  readonly folder: ViewFolder;
  readonly graph: ViewGraph;
  /** Holds every part that is not one of the graph's certificates. */
  readonly store: LeafFileStore;
  readonly run: RunSettings;
}

/** The files of one epoch's attachments, of every kind. */
export class EpochAttachments {
  /** The content of each file, by name. */
  readonly files = new Map<string, Buffer>();
  readonly #inputs: AttachmentInputs;
  /** The parts of each attachment that fits within the clients' limits. */
  readonly #parts = new Map<AttachmentKind, readonly Part[]>();

  constructor(snapshot: Snapshot, inputs: AttachmentInputs) {
    this.#inputs = inputs;
    for (const kind of Object.values<AttachmentKind>(ATTACHMENTS)) {
      const parts = this.#partsOf(kind, snapshot);
      const excess = `a file of its ${kind.label} is too large for clients to fetch`;
      if (filesFor(kind, parts).every((file) => this.#add(kind, file))) this.#parts.set(kind, parts);
      else if (kind.isEssential) throw new InputError(`view "${inputs.view}": ${excess}`);
      else inputs.run.warn(`${excess}, so a sync that asks for it will fail`);
    }
  }

  /** Adds the incremental bundles for clients that hold an earlier epoch. */
  addSince(base: Snapshot): void {
    for (const [kind, parts] of this.#parts) {
      if (!kind.bundle?.isIncremental) continue;
      const held = new Set(kind.partsOf(base, () => undefined).map(({ digest }) => digest));
      const added = parts.filter(({ digest }) => !held.has(digest));
      for (const file of filesFor(kind, added, parts)) this.#add(kind, file);
    }
  }

  /** The size of each file that a new client fetches for one attachment, by name. */
  sizesOf(kind: AttachmentKind): Map<string, number> {
    const files = filesFor(kind, this.#parts.get(kind) ?? []);
    return new Map(files.map(({ name }) => [name, this.files.get(name)!.length]));
  }

  #partsOf(kind: AttachmentKind, snapshot: Snapshot): Part[] {
    try {
      return kind.partsOf(snapshot, ({ digest }) => this.#contentOf(digest));
    } catch (error) {
      throw error instanceof UpdateError
        ? new InputError(`view "${this.#inputs.view}": ${error.message}`)
        : error;
    }
  }

  #contentOf(digest: Digest): Buffer {
    return this.#inputs.graph.get(digest as CertId)?.certificate.der ?? this.#inputs.store.get({ digest });
  }

  /** Adds a file to the epoch, or returns false if that file is too large for clients. */
  #add(kind: AttachmentKind, file: AttachmentFile): boolean {
    if (this.files.has(file.name)) return true;
    const content = kind.bundle
      ? (this.#published(kind, file) ?? this.#bundle(kind, file))
      : this.#contentOf(file.digests[0]!);
    if (!content || content.length > file.maxBytes) return false;
    this.files.set(file.name, content);
    return true;
  }

  /** Reuses a valid published file. Caches may hold it, and another version of Node may compress differently. */
  #published(kind: AttachmentKind, file: AttachmentFile): Buffer | undefined {
    const content = this.#inputs.folder.read(file.name);
    const isValid = content && readOr(undefined, () => verifyFile(kind, file, content), UpdateError);
    return isValid ? content : undefined;
  }

  #bundle({ bundle }: AttachmentKind, { digests }: AttachmentFile): Buffer | undefined {
    // Certificates of one issuer compress best side by side.
    const issuerOf = (id: Digest): Buffer =>
      this.#inputs.graph.get(id as CertId)?.certificate.issuer.der ?? Buffer.alloc(0);
    const ordered = bundle!.isOrdered
      ? digests
      : digests.toSorted((a, b) => issuerOf(a).compare(issuerOf(b)));
    const contents = ordered.map((digest) => this.#contentOf(digest));
    // The length in front of each part takes at most 8 more bytes.
    const bytes = contents.reduce((sum, { length }) => sum + length + 8, 0);
    return bytes <= bundle!.maxContentBytes ? bundle!.encode(contents) : undefined;
  }
}
