import type { AttachmentKind } from './attachment.js';
import { INTERMEDIATES } from './intermediates.js';
import { LEAF_STATUS_FILES } from './leaf-status.js';
import { ROOTS } from './roots.js';

/** Every kind of attachment. A row here is all that it takes to have a kind published, fetched, stored and pruned. */
export const ATTACHMENTS = {
  roots: ROOTS,
  intermediates: INTERMEDIATES,
  leaves: LEAF_STATUS_FILES,
} satisfies Record<string, AttachmentKind>;

/** No state is usable without its roots, so they are fetched and stored with it. The other kinds come after it. */
export type ExtraName = Exclude<keyof typeof ATTACHMENTS, 'roots'>;

export type ContentOf<Name extends ExtraName> = ReturnType<(typeof ATTACHMENTS)[Name]['open']>;

/** The rows of the table other than the roots. */
export function extraAttachments(): [ExtraName, AttachmentKind][] {
  return Object.entries(ATTACHMENTS).flatMap(([name, kind]) =>
    kind === ROOTS ? [] : [[name as ExtraName, kind]],
  );
}
