import path from 'node:path';
import {
  type AttachmentKind,
  findParts,
  type Part,
  type Parts,
} from '../../shared/attachments/attachment.js';
import { type ContentOf, extraAttachments, type ExtraName } from '../../shared/attachments/kinds.js';
import { UpdateError } from '../../shared/base/errors.js';
import { memoize } from '../../shared/base/memoize.js';
import { count } from '../../shared/base/text.js';
import { PartFolder } from '../../shared/io/part-folder.js';
import type { ClosureState } from '../../shared/state/state.js';
import { InstalledIntermediates, IntermediatesStore } from './intermediates.js';
import type { Problems } from './stored-file.js';

/** Where a state folder keeps the parts of one attachment. Undefined `parts` mean that the user has turned it off. */
interface PartStore {
  /** Returns undefined if the part is missing or damaged. */
  get(part: Part): Buffer | undefined;
  /** Adds the next state's parts beside those of the installed state, and returns whether it wrote anything. */
  stage(parts: Parts | undefined): boolean;
  /** Removes every part that is not in `parts`. Call it after the next state is installed. */
  prune(parts: Parts | undefined): void;
  cacheOnly?(parts: Parts | undefined): void;
}

/** Which attachments a client has turned on. The default is on. */
export type AttachmentSettings = Partial<Record<ExtraName, boolean>>;

/** The parts of each attachment that is turned on. */
export type AttachmentParts = Partial<Record<ExtraName, Parts>>;

/** Each attachment, decoded. An incomplete essential attachment is `missing`, and connections are then refused. */
export type InstalledAttachments = {
  readonly [Name in Exclude<ExtraName, 'intermediates'>]?: ContentOf<Name> | 'missing';
} & { readonly intermediates?: InstalledIntermediates | undefined };

export interface OpenedAttachments {
  readonly parts: AttachmentParts;
  readonly attachments: InstalledAttachments;
  /** Problems with essential attachments, which count as damage to the folder. */
  readonly damage: string[];
  /** Problems with the other attachments, which the client can run without. */
  readonly warnings: string[];
}

const decodedFor = memoize((_state: ClosureState) => new Map<AttachmentKind, unknown>());

/** Decodes an attachment from all of its parts, once for each state. Throws an `UpdateError` if a part is malformed. */
export function decodeAttachment(kind: AttachmentKind, state: ClosureState, parts: Parts): unknown {
  const decoded = decodedFor(state);
  if (!decoded.has(kind)) decoded.set(kind, kind.open(parts, state.snapshot));
  return decoded.get(kind);
}

/** Opens complete attachments. The index of the intermediates is built from `earlier`, to parse only new ones. */
export function openParts(
  state: ClosureState,
  parts: AttachmentParts,
  earlier = new InstalledIntermediates(),
): InstalledAttachments {
  const contents = extraAttachments().map(([name, kind]) => {
    const own = parts[name];
    return [name, own && decodeAttachment(kind, state, own)] as const;
  });
  const intermediates = parts.intermediates && earlier.with(parts.intermediates).only(parts.intermediates);
  return { ...Object.fromEntries(contents), intermediates };
}

/** The attachments in a state folder. Each kind has a subfolder, except that the intermediates share one file. */
export class AttachmentStores {
  readonly intermediates: IntermediatesStore;
  readonly stores: ReadonlyMap<ExtraName, PartStore>;

  constructor(folder: string) {
    this.intermediates = new IntermediatesStore(folder);
    const storeOf = (name: ExtraName, kind: AttachmentKind): PartStore =>
      name === 'intermediates' ? this.intermediates : new PartFolder(path.resolve(folder, kind.prefix), kind);
    this.stores = new Map(extraAttachments().map(([name, kind]) => [name, storeOf(name, kind)]));
  }

  /** Opens the attachments of the installed state. An attachment is used completely or not at all. */
  open(state: ClosureState | undefined, settings: AttachmentSettings, problems: Problems): OpenedAttachments {
    const parts: AttachmentParts = {};
    const missing: Record<string, 'missing'> = {};
    const damage: string[] = [];
    const warnings: string[] = [];
    for (const [name, kind] of extraAttachments()) {
      const store = this.stores.get(name)!;
      const find = (part: Part): Buffer | undefined => problems.attempt(() => store.get(part));
      const found = state && settings[name] !== false ? findAll(kind, state, find) : undefined;
      if (typeof found === 'string') {
        (kind.isEssential ? damage : warnings).push(found);
        if (kind.isEssential) missing[name] = 'missing';
      } else {
        store.cacheOnly?.(found);
        if (found) parts[name] = found;
      }
    }
    const opened = state && openParts(state, parts, this.intermediates.installed);
    return { parts, attachments: { ...opened, ...missing }, damage, warnings };
  }

  /** Writes the next state's parts beside the installed ones, and returns whether anything was written. */
  stage(parts: AttachmentParts): boolean {
    return [...this.stores].map(([name, store]) => store.stage(parts[name])).includes(true);
  }

  prune(parts: AttachmentParts): void {
    for (const [name, store] of this.stores) store.prune(parts[name]);
  }
}

/** Returns every part of an attachment, or the reason why it cannot be opened. */
function findAll(
  kind: AttachmentKind,
  state: ClosureState,
  find: (part: Part) => Buffer | undefined,
): Parts | string {
  try {
    const { found, missing } = findParts(kind, state.snapshot, find);
    if (missing.length > 0)
      return `${count(missing.length, 'part')} of its ${kind.label} ${missing.length > 1 ? 'are' : 'is'} missing or damaged`;
    decodeAttachment(kind, state, found);
    return found;
  } catch (error) {
    if (error instanceof UpdateError) return error.message;
    throw error;
  }
}
