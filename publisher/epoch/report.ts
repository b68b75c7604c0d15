import { groupBy } from '../../certs/certificate.js';
import { ATTACHMENTS } from '../../shared/attachments/kinds.js';
import { formatTime } from '../../shared/base/time.js';
import type { Head } from '../../shared/feed/layout.js';
import type { ClosureState } from '../../shared/state/state.js';
import type { LedgerEpoch } from '../feed/ledger.js';
import type { LeftOutCertificate } from '../graph/corpus.js';
import { kindOf } from '../sources/kinds.js';
import type { Memory } from '../status/memory.js';
import type { EpochAttachments } from './attach.js';
import { type EpochChanges, shapeOf, type ViewShape } from './summary.js';

interface LeafReport {
  readonly files: number;
  /** How many bytes a new client fetches. */
  readonly bytes: number;
  /** How many bytes a client of the previous epoch fetches. */
  readonly newBytes: number;
}

/** What one run published for one view. */
export interface ViewReport extends ViewShape {
  readonly epoch: number;
  readonly stateId: string;
  readonly profileId: string;
  readonly topologyVersion: number;
  readonly compilerVersion: number;
  readonly rootSetGeneration: number;
  readonly checkpointBytes: number;
  /** The size of the delta. It is 0 in the first epoch, which has none. */
  readonly deltaBytes: number;
  /** The size of each range update, by the epoch that it starts from. */
  readonly rangeBytes: Readonly<Record<string, number>>;
  readonly rootsBytes: number;
  /** The size of the file of all intermediates, which a client fetches only if it asks for them. */
  readonly intermediatesBytes: number;
  /** Present if the view has leaf status. */
  readonly leafStatus?: LeafReport;
  readonly sources: Readonly<Record<string, { readonly contract: string; readonly horizon: string }>>;
  readonly changes: EpochChanges;
  /** How many certificates are on no lineage, by reason. */
  readonly unused: Readonly<Record<string, number>>;
}

interface Published {
  readonly state: ClosureState;
  readonly head: Head;
  readonly memory: Memory;
  readonly attachments: EpochAttachments;
  readonly previous: LedgerEpoch | undefined;
  readonly changes: EpochChanges;
  readonly unused: readonly LeftOutCertificate[];
}

function total(sizes: ReadonlyMap<string, number>, except: readonly string[] = []): number {
  const skipped = new Set(except);
  return [...sizes].reduce((sum, [name, bytes]) => sum + (skipped.has(name) ? 0 : bytes), 0);
}

export function reportOn(published: Published): ViewReport {
  const { state, head, memory, attachments, previous, changes, unused } = published;
  const { epoch, stateId, topologyVersion, compilerVersion, rootSetGeneration } = state;
  const operator = memory.sources.find((source) => kindOf(source) === 'operator')!;
  const sources = new Map(state.snapshot.sources).set(operator.name, operator);
  const leaves = attachments.sizesOf(ATTACHMENTS.leaves);
  return {
    epoch,
    ...shapeOf(state),
    stateId,
    profileId: state.profile,
    topologyVersion,
    compilerVersion,
    rootSetGeneration,
    checkpointBytes: head.checkpointBytes,
    deltaBytes: new Map(head.updates).get(epoch - 1) ?? 0,
    rangeBytes: Object.fromEntries(head.updates.filter(([from]) => from < epoch - 1)),
    sources: Object.fromEntries(
      [...sources].map(([name, { contract, horizon }]) => [name, { contract, horizon: formatTime(horizon) }]),
    ),
    rootsBytes: total(attachments.sizesOf(ATTACHMENTS.roots)),
    intermediatesBytes: total(attachments.sizesOf(ATTACHMENTS.intermediates)),
    ...(leaves.size > 0 && {
      leafStatus: { files: leaves.size, bytes: total(leaves), newBytes: total(leaves, previous?.leafFiles) },
    }),
    changes,
    unused: Object.fromEntries(
      [...groupBy(unused, ({ reason }) => reason)].map(([reason, group]) => [reason, group.length]),
    ),
  };
}
