import fs from 'node:fs';
import path from 'node:path';
import { codeOf, InputError, within } from '../../shared/base/errors.js';
import { configId } from '../../shared/base/identity.js';
import { listFolder, readFile, writeAtomically } from '../../shared/io/files.js';
import { compareDelegations, type Delegation } from '../../shared/update/delegation.js';
import { type FeedMemory, NEW_FEED } from '../status/memory.js';
import { delegationsIn } from './delegations.js';
import { ViewFolder, viewFoldersIn } from './folder.js';
import { LeafStore } from './leaf-store.js';
import {
  damagedFeed,
  decodeMemory,
  type FirstLedger,
  FOR_THE_FEED,
  ForeignLedger,
  type Ledger,
  type Signed,
} from './ledger.js';
import { migrate, type Migration } from './migrate.js';

/** Where a feed keeps what it was told. No view's name begins with "_". */
export class MemoryFile {
  readonly leaves: LeafStore;
  readonly #feed: string;
  readonly #publisher: Uint8Array;
  readonly #suffix: string;
  #unreadable: number | undefined;

  constructor(feed: string, publisher: Uint8Array) {
    this.#feed = feed;
    this.#publisher = publisher;
    const tag = configId(publisher, FOR_THE_FEED).slice(0, 16);
    this.#suffix = `${tag}.lrp`;
    this.leaves = new LeafStore(feed, `_leaves-${tag}`);
  }

  #fileOf(run: number): string {
    return path.join(this.#feed, `_memory-${run}-${this.#suffix}`);
  }

  /** Oldest first. A killed run may have left two. */
  #runs(): number[] {
    const names = fs.existsSync(this.#feed) ? listFolder(this.#feed) : [];
    const matches = names.map((name) => /^_memory-(\d+)-(.*)$/.exec(name) ?? []);
    return matches
      .flatMap(([, run, suffix]) => (suffix === this.#suffix ? Number(run) : []))
      .sort((a, b) => a - b);
  }

  /** The newest ledger of each view that this key publishes. */
  #ledgers(mustBeWhole: boolean): [string, Signed<Ledger | FirstLedger>][] {
    return viewFoldersIn(this.#feed).flatMap((view): [string, Signed<Ledger | FirstLedger>][] => {
      try {
        const ledger = new ViewFolder(this.#feed, { publisher: this.#publisher, view }).ledger();
        return ledger ? [[view, ledger]] : [];
      } catch (error) {
        if (error instanceof InputError && (!mustBeWhole || error.cause instanceof ForeignLedger)) return [];
        throw error;
      }
    });
  }

  #read(run: number): Signed<FeedMemory> {
    const file = this.#fileOf(run);
    const bytes = readFile(this.#fileOf(run));
    const memory = within(file, () =>
      decodeMemory(bytes, this.#publisher, delegationsIn(this.#feed, this.#publisher)),
    );
    if (memory.run === run) return memory;
    throw damagedFeed(`${file} holds the memory of run ${memory.run}`);
  }

  #readOrStartAnew(run: number, notes: string[]): Signed<FeedMemory> {
    try {
      return this.#read(run);
    } catch (error) {
      if (codeOf(error) !== 'state-damaged') throw error;
      this.#unreadable = run;
      notes.push(
        `${this.#fileOf(run)} is damaged and is set aside, so the feed has forgotten EVERY revocation and its policy`,
      );
      return { ...NEW_FEED, signedUnder: undefined };
    }
  }

  /** The memory, with what had to be assumed: of any ledgers in format 1, and with `recover` of what is lost. */
  load(recover = false): Migration & { readonly signedUnder: Delegation | undefined } {
    const run = this.#runs().at(-1) ?? 0;
    const notes: string[] = [];
    // Once there is a memory, a damaged view stops only the runs that publish it.
    const ledgers = this.#ledgers(run === 0 && !recover);
    const read = (): Signed<FeedMemory> => (recover ? this.#readOrStartAnew(run, notes) : this.#read(run));
    const { signedUnder, ...stored } = run > 0 ? read() : { ...NEW_FEED, signedUnder: undefined };
    const runs = ledgers.map(([, ledger]) => ('run' in ledger ? ledger.run : 0));
    // One that an ended key signed, beside views of a newer key, is not the one that they came from either.
    const ahead = ledgers.find(
      ([, ledger], i) => runs[i]! > run || compareDelegations(ledger.signedUnder, signedUnder) > 0,
    );
    if (ahead && !this.#unreadable) {
      const loss = `${this.#feed} has lost the "_memory" file that view "${ahead[0]}" was last published from`;
      if (!recover) throw damagedFeed(loss);
      notes.push(
        run > 0
          ? `${loss}, and goes on from an older one`
          : `${loss}, and so has forgotten EVERY revocation and its policy`,
      );
    }
    const first = ledgers.flatMap(([view, ledger]) => ('run' in ledger ? [] : [[view, ledger] as const]));
    const { memory, assumptions } = migrate(stored, first);
    return {
      memory: { ...memory, run: Math.max(memory.run, run, ...runs) },
      assumptions: [...notes, ...assumptions],
      signedUnder,
    };
  }

  /** It is written before any view's ledger, so that no view is ever ahead of it. */
  commit(memory: FeedMemory, signed: Buffer): void {
    const { run } = memory;
    this.leaves.stage(memory);
    writeAtomically(this.#fileOf(run), signed);
    if (this.#unreadable)
      fs.renameSync(this.#fileOf(this.#unreadable), `${this.#fileOf(this.#unreadable)}.damaged`);
    for (const old of this.#runs()) if (old < run) fs.rmSync(this.#fileOf(old), { force: true });
    this.leaves.prune(memory);
  }
}
