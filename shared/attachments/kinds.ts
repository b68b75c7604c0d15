import type { AttachmentKind } from './attachment.js';
import { INTERMEDIATES } from './intermediates.js';
import { LEAF_STATUS_FILES } from './leaf-status.js';
import { ROOTS } from './roots.js';

/** Every kind of attachment. Adding a row here is enough to have a new kind published, fetched, stored and pruned. */
export const ATTACHMENTS = {
  roots: ROOTS,
  intermediates: INTERMEDIATES,
  leaves: LEAF_STATUS_FILES,
} satisfies Record<string, AttachmentKind>;

/** The kinds that are fetched after the state and stored beside it. The roots are kept in the state file itself. */
export type ExtraName = Exclude<keyof typeof ATTACHMENTS, 'roots'>;

export type ContentOf<Name extends ExtraName> = ReturnType<(typeof ATTACHMENTS)[Name]['open']>;

/** The rows of the table other than the roots. */
export function extraAttachments(): [ExtraName, AttachmentKind][] {
  return Object.entries(ATTACHMENTS).flatMap(([name, kind]) =>
    kind === ROOTS ? [] : [[name as ExtraName, kind]],
  );
}
