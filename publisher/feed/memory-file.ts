import fs from 'node:fs';
import path from 'node:path';
import { codeOf, InputError, within } from '../../shared/base/errors.js';
import { configId } from '../../shared/base/identity.js';
import { listFolder, readFile, writeAtomically } from '../../shared/io/files.js';
import { compareDelegations, type Delegation } from '../../shared/update/delegation.js';
import { type FeedMemory, NEW_FEED } from '../status/memory.js';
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

/** The file in which a feed remembers its sources, revocations and policy. No view's name begins with its "_". */
export class MemoryFile {
  readonly leaves: LeafStore;
  readonly #feed: string;
  readonly #publisher: Uint8Array;
  readonly #delegations: readonly Delegation[];
  readonly #suffix: string;
  #damagedRun: number | undefined;

  constructor(feed: string, publisher: Uint8Array, delegations: readonly Delegation[]) {
    this.#delegations = delegations;
    this.#feed = feed;
    this.#publisher = publisher;
    const tag = configId(publisher, FOR_THE_FEED).slice(0, 16);
    this.#suffix = `${tag}.lrp`;
    this.leaves = new LeafStore(feed, `_leaves-${tag}`);
  }

  #fileOf(run: number): string {
    return path.join(this.#feed, `_memory-${run}-${this.#suffix}`);
  }

  /** The runs that have a memory file, oldest first. There are two if a run was killed before it removed the old one. */
  #runs(): number[] {
    const names = fs.existsSync(this.#feed) ? listFolder(this.#feed) : [];
    const matches = names.map((name) => /^_memory-(\d+)-(.*)$/.exec(name) ?? []);
    return matches
      .flatMap(([, run, suffix]) => (suffix === this.#suffix ? Number(run) : []))
      .sort((a, b) => a - b);
  }

  /** The newest ledger of each view that this key publishes. */
  #ledgers(failOnDamage: boolean): [string, Signed<Ledger | FirstLedger>][] {
    return viewFoldersIn(this.#feed).flatMap((view): [string, Signed<Ledger | FirstLedger>][] => {
      try {
        const ledger = new ViewFolder(
          this.#feed,
          { publisher: this.#publisher, view },
          this.#delegations,
        ).ledger();
        return ledger ? [[view, ledger]] : [];
      } catch (error) {
        if (error instanceof InputError && (!failOnDamage || error.cause instanceof ForeignLedger)) return [];
        throw error;
      }
    });
  }

  #read(run: number): Signed<FeedMemory> {
    const file = this.#fileOf(run);
    const bytes = readFile(this.#fileOf(run));
    const memory = within(file, () => decodeMemory(bytes, this.#publisher, this.#delegations));
    if (memory.run === run) return memory;
    throw damagedFeed(`${file} holds the memory of run ${memory.run}`);
  }

  #readOrStartEmpty(run: number, notes: string[]): Signed<FeedMemory> {
    try {
      return this.#read(run);
    } catch (error) {
      if (codeOf(error) !== 'state-damaged') throw error;
      this.#damagedRun = run;
      notes.push(
        `${this.#fileOf(run)} is damaged and is set aside, so the feed has forgotten EVERY revocation and its policy`,
      );
      return { ...NEW_FEED, signedUnder: undefined };
    }
  }

  /** Reads the memory. Its `assumptions` say what was assumed about ledgers in format 1, and about lost files. */
  load(recover = false): Migration & { readonly signedUnder: Delegation | undefined } {
    const run = this.#runs().at(-1) ?? 0;
    const notes: string[] = [];
    // Once there is a memory file, a damaged view stops only the runs that publish it.
    const ledgers = this.#ledgers(run === 0 && !recover);
    const read = (): Signed<FeedMemory> => (recover ? this.#readOrStartEmpty(run, notes) : this.#read(run));
    const { signedUnder, ...stored } = run > 0 ? read() : { ...NEW_FEED, signedUnder: undefined };
    const runs = ledgers.map(([, ledger]) => ('run' in ledger ? ledger.run : 0));
    // The memory file is out of date if a view was published by a later run, or under a newer delegation.
    const ahead = ledgers.find(
      ([, ledger], i) => runs[i]! > run || compareDelegations(ledger.signedUnder, signedUnder) > 0,
    );
    if (ahead && !this.#damagedRun) {
      const loss = `${this.#feed} has lost the "_memory" file that view "${ahead[0]}" was last published from`;
      if (!recover) throw damagedFeed(loss);
      notes.push(
        run > 0
          ? `${loss}, and continues from an older one`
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

  /** Must be called before any view's ledger is written, so that no view is ever ahead of the memory. */
  commit(memory: FeedMemory, signed: Buffer): void {
    const { run } = memory;
    const leafFiles = this.leaves.partsIn(memory);
    this.leaves.folder.stage(leafFiles);
    writeAtomically(this.#fileOf(run), signed);
    if (this.#damagedRun)
      fs.renameSync(this.#fileOf(this.#damagedRun), `${this.#fileOf(this.#damagedRun)}.damaged`);
    for (const old of this.#runs()) if (old < run) fs.rmSync(this.#fileOf(old), { force: true });
    this.leaves.folder.prune(leafFiles);
  }
}
