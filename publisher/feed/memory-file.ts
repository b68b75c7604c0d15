import fs from 'node:fs';
import path from 'node:path';
import { InputError, within } from '../../shared/base/errors.js';
import { configId } from '../../shared/base/identity.js';
import { listFolder, readFile, writeAtomically } from '../../shared/io/files.js';
import { type FeedMemory, NEW_FEED } from '../status/memory.js';
import { damaged, ViewFolder, viewFoldersIn } from './folder.js';
import { LeafStore } from './leaf-store.js';
import { decodeMemory, type FirstLedger, FOR_THE_FEED, ForeignLedger, type Ledger } from './ledger.js';
import { migrate, type Migration } from './migrate.js';

/** Where a feed keeps what it was told. No view's name begins with "_". */
export class MemoryFile {
  readonly leaves: LeafStore;
  readonly #feed: string;
  readonly #publisher: Uint8Array;
  readonly #suffix: string;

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
  #ledgers(mustBeWhole: boolean): [string, Ledger | FirstLedger][] {
    return viewFoldersIn(this.#feed).flatMap((view): [string, Ledger | FirstLedger][] => {
      try {
        const ledger = new ViewFolder(this.#feed, { publisher: this.#publisher, view }).ledger();
        return ledger ? [[view, ledger]] : [];
      } catch (error) {
        if (error instanceof InputError && (!mustBeWhole || error.cause instanceof ForeignLedger)) return [];
        throw error;
      }
    });
  }

  #read(run: number): FeedMemory {
    const [file, bytes] = [this.#fileOf(run), readFile(this.#fileOf(run))];
    const memory = within(file, () => decodeMemory(bytes, this.#publisher));
    if (memory.run === run) return memory;
    throw damaged(`${file} holds the memory of run ${memory.run}`);
  }

  /** The memory, with what had to be assumed of any ledgers in format 1. */
  load(): Migration {
    const run = this.#runs().at(-1) ?? 0;
    // Once there is a memory, a damaged view stops only the runs that publish it.
    const ledgers = this.#ledgers(run === 0);
    const ahead = ledgers.find(([, ledger]) => 'run' in ledger && ledger.run > run);
    if (ahead)
      throw damaged(
        `${this.#feed} has lost the "_memory" file that view "${ahead[0]}" was last published from`,
      );
    const first = ledgers.flatMap(([view, ledger]) => ('run' in ledger ? [] : [[view, ledger] as const]));
    return migrate(run > 0 ? this.#read(run) : NEW_FEED, first);
  }

  /** It is written before any view's ledger, so that no view is ever ahead of it. */
  commit(memory: FeedMemory, signed: Buffer): void {
    const { run } = memory;
    this.leaves.stage(memory);
    writeAtomically(this.#fileOf(run), signed);
    for (const old of this.#runs()) if (old < run) fs.rmSync(this.#fileOf(old), { force: true });
    this.leaves.prune(memory);
  }
}
