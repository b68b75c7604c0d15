import path from 'node:path';
import * as v from 'valibot';
import { within } from '../../shared/base/errors.js';
import { LIMITS } from '../../shared/base/limits.js';
import { conform, naturalSchema, parseJson } from '../../shared/base/schema.js';
import { readIfPresent, remove, writeAtomically } from '../../shared/io/files.js';

const FORMAT = 'lrplus-hold-offs/1';
const schema = v.object({ format: v.literal(FORMAT), until: v.array(v.tuple([v.string(), naturalSchema])) });

/** Remembers between runs which URLs have asked us to wait (with Retry-After or Backoff), and until when. */
export class HoldOffs {
  readonly #file: string;
  readonly #until: Map<string, number>;

  constructor(folder: string, now: number) {
    this.#file = path.join(folder, '.hold-offs');
    const bytes = readIfPresent(this.#file);
    const stored = bytes ? within(this.#file, () => conform(schema, parseJson(bytes.toString()))).until : [];
    // A time beyond the longest possible wait was written while the clock was wrong, so it is dropped.
    this.#until = new Map(
      stored.filter(([, until]) => until > now && until <= now + LIMITS.holdOff + LIMITS.fetchRun),
    );
  }

  until(url: URL): number | undefined {
    return this.#until.get(url.href);
  }

  /** Records the wait, in milliseconds, that the latest response from `url` asked for. Zero clears it. */
  note(url: URL, now: number, wait: number): void {
    if (wait > 0) this.#until.set(url.href, now + Math.min(wait, LIMITS.holdOff));
    else this.#until.delete(url.href);
  }

  save(): void {
    if (this.#until.size === 0) remove(this.#file);
    else writeAtomically(this.#file, `${JSON.stringify({ format: FORMAT, until: [...this.#until] })}\n`);
  }
}
