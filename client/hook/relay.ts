import { BroadcastChannel, threadId } from 'node:worker_threads';
import { asBuffer } from '../../shared/base/bytes.js';
import { InputError, type InputReason, UpdateError, type UpdateReason } from '../../shared/base/errors.js';
import { LIMITS } from '../../shared/base/limits.js';
import { clearTimeout, setTimeout } from '../../shared/io/timers.js';
import type { InstalledState } from '../installed-state.js';
import { type AttachmentParts, openParts } from '../store/attachments.js';
import { decodeState, encodeState } from '../store/format.js';
import { type Holdings, lacksEssentialAttachment, variantOf } from '../store/holdings.js';
import { decodePin, encodePin } from '../store/pin.js';
import type { SyncStatus } from '../store/updater.js';

// The thread that registered passes its state to its workers, because there may be no state folder to read it from.
// That thread announces each change. A worker then says what it holds, and is sent the state only if that differs.

interface Question {
  readonly threadId: number;
  readonly holds: string;
}

/** A thread's holdings in the formats of a state folder. A message turns each `Buffer` into a `Uint8Array`. */
interface EncodedHoldings {
  readonly pin: Uint8Array;
  readonly state: Uint8Array | undefined;
  readonly parts: Record<string, ReadonlyMap<string, Uint8Array>>;
  readonly next: Uint8Array | undefined;
}

interface Answer {
  readonly status: Omit<SyncStatus, 'lastError'>;
  readonly error: { readonly name: string; readonly code: unknown; readonly message: string } | undefined;
  readonly holdings: EncodedHoldings | undefined;
}

const CHANGED = 'changed';

function summaryOf({ pin, installed, next }: Holdings): string {
  const state = installed && [installed.verified.state.stateId, variantOf(installed)];
  return [state ?? pin?.floor?.stateId, next?.state.stateId, pin?.newest?.digest].join();
}

function encode({ pin, installed, next }: Holdings): EncodedHoldings {
  return {
    pin: encodePin(pin!),
    state: installed && encodeState({ ...installed.verified, leafSetting: installed.leafSetting }),
    parts: installed?.parts ?? {},
    next: next && encodeState(next),
  };
}

function decode(encoded: EncodedHoldings, { installed: earlier }: Holdings): Holdings {
  const verified = encoded.state && decodeState(encoded.state);
  const parts: AttachmentParts = Object.fromEntries(
    Object.entries(encoded.parts).map(([name, own]) => [
      name,
      new Map([...own].map(([digest, bytes]) => [digest, asBuffer(bytes)])),
    ]),
  );
  const installed = verified && {
    verified,
    parts,
    attachments: openParts(verified.state, parts, earlier?.attachments.intermediates),
    leafSetting: verified.leafSetting,
  };
  return { pin: decodePin(encoded.pin), installed, next: encoded.next && decodeState(encoded.next) };
}

function listen<Message>(name: string, onMessage: (message: Message) => void): BroadcastChannel {
  const channel = new BroadcastChannel(name);
  channel.onmessage = (event) => onMessage((event as { data: Message }).data);
  channel.unref();
  return channel;
}

/** Answers the workers' questions, in the thread that registered. */
export function relayToWorkers(state: InstalledState, name: string): void {
  const channel = listen<Question | typeof CHANGED>(name, (question) => {
    if (question === CHANGED) return;
    state.live.refresh();
    const { holdings } = state.live;
    const { lastError, ...status } = state.updater.status;
    // An incomplete state is not sent, because the worker would take a missing attachment for one that is turned off.
    const isComplete = !lacksEssentialAttachment(holdings.installed?.attachments ?? {});
    const reply = new BroadcastChannel(`${name}/${question.threadId}`);
    reply.postMessage({
      status,
      error: lastError && {
        name: lastError.name,
        code: Reflect.get(lastError, 'code'),
        message: lastError.message,
      },
      holdings: isComplete && question.holds !== summaryOf(holdings) ? encode(holdings) : undefined,
    } satisfies Answer);
    reply.close();
  });
  state.onChange = () => channel.postMessage(CHANGED);
  state.onChange();
}

/** Keeps a worker's state equal to that of the thread that registered, for as long as that thread answers. */
export function relayFromParent(state: InstalledState, name: string): void {
  const { live, updater } = state;
  const waiting = new Set<(isAnswered: boolean) => void>();
  let isAsking = false;
  let hasChangedAgain = false;
  const ask = (): void => {
    live.refresh();
    isAsking = true;
    hasChangedAgain = false;
    channel.postMessage({ threadId, holds: summaryOf(live.holdings) } satisfies Question);
  };
  // One question is open at a time, so that a large state is not sent several times over.
  const channel = listen<Question | typeof CHANGED>(name, (message) => {
    if (message !== CHANGED) return;
    hasChangedAgain = true;
    if (!isAsking) ask();
  });
  listen<Answer>(`${name}/${threadId}`, ({ status, error, holdings }) => {
    isAsking = false;
    if (holdings) live.adopt(decode(holdings, live.holdings));
    const lastError =
      error &&
      (error.name === 'UpdateError'
        ? new UpdateError(error.code as UpdateReason, error.message)
        : new InputError(error.message, error.code as InputReason));
    updater.status = { ...status, lastError };
    for (const answer of waiting) answer(true);
    if (hasChangedAgain) ask();
  });
  updater.askOtherThread = () =>
    new Promise((resolve) => {
      const answer = (isAnswered: boolean): void => {
        waiting.delete(answer);
        clearTimeout(timer);
        isAsking &&= isAnswered;
        resolve(isAnswered);
      };
      const timer = setTimeout(answer, LIMITS.threadAnswer, false).unref();
      waiting.add(answer);
      ask();
    });
}
