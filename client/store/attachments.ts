import path from 'node:path';
import {
  type AttachmentKind,
  findParts,
  type Part,
  type Parts,
} from '../../shared/attachments/attachment.js';
import { type ContentOf, extraAttachments, type ExtraName } from '../../shared/attachments/kinds.js';
import { UpdateError } from '../../shared/base/errors.js';
import { count } from '../../shared/base/text.js';
import { PartFolder } from '../../shared/io/part-folder.js';
import type { ClosureState } from '../../shared/state/state.js';
import { type InstalledIntermediates, IntermediatesStore } from './intermediates.js';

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

/** Which attachments a folder has turned on. The default is on. */
export type AttachmentSettings = Partial<Record<ExtraName, boolean>>;

/** The parts of each attachment that is turned on. */
export type AttachmentParts = Partial<Record<ExtraName, Parts>>;

/** Each attachment, decoded. An incomplete essential attachment is `missing`, and connections are then refused. */
export type InstalledAttachments = {
  readonly [Name in Exclude<ExtraName, 'intermediates'>]?: ContentOf<Name> | 'missing';
} & { readonly intermediates?: InstalledIntermediates | undefined };

export interface OpenedAttachments {
  readonly attachments: InstalledAttachments;
  /** Problems with essential attachments, which count as damage to the folder. */
  readonly damage: string[];
  /** Problems with the other attachments, which the client can run without. */
  readonly warnings: string[];
}

/** One kind of attachment in one state folder. */
interface Slot {
  readonly name: ExtraName;
  readonly kind: AttachmentKind;
  readonly store: PartStore;
  /** The content is decoded once for each state, because the verifier's caches are keyed by that object. */
  opened?: { readonly state: ClosureState; readonly content: unknown } | undefined;
}

/** The attachments in a state folder. Each kind has a subfolder, except that the intermediates share one file. */
export class AttachmentStores {
  readonly intermediates: IntermediatesStore;
  readonly slots: readonly Slot[];

  constructor(folder: string) {
    this.intermediates = new IntermediatesStore(folder);
    this.slots = extraAttachments().map(([name, kind]) => ({
      name,
      kind,
      store:
        name === 'intermediates'
          ? this.intermediates
          : new PartFolder(path.resolve(folder, kind.prefix), kind),
    }));
  }

  /** Opens the attachments of the installed state. An attachment is used completely or not at all. */
  open(state: ClosureState | undefined, settings: AttachmentSettings): OpenedAttachments {
    const contents: Record<string, unknown> = {};
    const damage: string[] = [];
    const warnings: string[] = [];
    for (const slot of this.slots) {
      const { name, kind } = slot;
      const problem = openSlot(slot, settings[name] === false ? undefined : state);
      contents[name] = problem && kind.isEssential ? 'missing' : slot.opened?.content;
      if (problem) (kind.isEssential ? damage : warnings).push(problem);
    }
    const intermediates = contents['intermediates'] ? this.intermediates.installed : undefined;
    return { attachments: { ...contents, intermediates }, damage, warnings };
  }

  /** Writes the next state's parts beside the installed ones, and returns whether anything was written. */
  stage(parts: AttachmentParts): boolean {
    return this.slots.map(({ name, store }) => store.stage(parts[name])).includes(true);
  }

  prune(parts: AttachmentParts): void {
    for (const { name, store } of this.slots) store.prune(parts[name]);
  }
}

/** Sets `slot.opened`, or returns why the attachment cannot be opened. Without a state, the slot is emptied. */
function openSlot(slot: Slot, state: ClosureState | undefined): string | undefined {
  const { kind, store, opened } = slot;
  slot.opened = undefined;
  try {
    const parts = state && findParts(kind, state.snapshot, (part) => store.get(part));
    store.cacheOnly?.(parts?.found);
    if (!parts) return undefined;
    if (parts.missing.length > 0)
      return `${count(parts.missing.length, 'part')} of its ${kind.label} ${parts.missing.length > 1 ? 'are' : 'is'} missing or damaged`;
    slot.opened =
      opened?.state === state ? opened : { state, content: kind.open(parts.found, state.snapshot) };
    return undefined;
  } catch (error) {
    if (error instanceof UpdateError) return error.message;
    throw error;
  }
}
