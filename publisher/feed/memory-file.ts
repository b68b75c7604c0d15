import fs from 'node:fs';
import path from 'node:path';
import { InputError, within } from '../../shared/base/errors.js';
import { configId } from '../../shared/base/identity.js';
import { listFolder, readFile, writeAtomically } from '../../shared/io/files.js';
import { compareDelegations, type Delegation } from '../../shared/update/delegation.js';
import { type FeedMemory, NEW_FEED } from '../status/memory.js';
import { type PublishedEpoch, ViewFolder, viewFoldersIn } from './folder.js';
import { LeafStore } from './leaf-store.js';
import {
  damagedFeed,
  decodeMemory,
  ForeignLedger,
  MEMORY_VIEW,
  type Signed,
  unlessDamaged,
} from './ledger.js';
import { migrate, type Migration } from './migrate.js';

/** The file in which a feed remembers its sources, revocations and policy. Its name begins with "_", unlike any view's. */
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
    const tag = configId(publisher, MEMORY_VIEW).slice(0, 16);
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
  #ledgers(failOnDamage: boolean): { view: string; ledger: PublishedEpoch['ledger'] }[] {
    return viewFoldersIn(this.#feed).flatMap((view) => {
      const folder = new ViewFolder(this.#feed, { publisher: this.#publisher, view }, this.#delegations);
      try {
        const ledger = folder.ledger();
        return ledger ? { view, ledger } : [];
      } catch (error) {
        if (error instanceof InputError && (!failOnDamage || error.cause instanceof ForeignLedger)) return [];
        throw error;
      }
    });
  }

  #read(run: number): Signed<FeedMemory> {
    const file = this.#fileOf(run);
    const bytes = readFile(file);
    const memory = within(file, () => decodeMemory(bytes, this.#publisher, this.#delegations));
    if (memory.run === run) return memory;
    throw damagedFeed(`${file} holds the memory of run ${memory.run}`);
  }

  /** Reads the memory. Its `assumptions` say what was assumed about ledgers in format 1, and about lost files. */
  load(recover = false): Migration & { readonly signedUnder: Delegation | undefined } {
    const run = this.#runs().at(-1) ?? 0;
    const notes: string[] = [];
    // Without a memory file, every view's ledger is needed. With one, a damaged view stops only runs that publish it.
    const ledgers = this.#ledgers(run === 0 && !recover);
    const signed = run > 0 && (recover ? unlessDamaged(() => this.#read(run)) : this.#read(run));
    const { signedUnder, ...stored } = signed || { ...NEW_FEED, signedUnder: undefined };
    const runs = ledgers.map(({ ledger }) => ('run' in ledger ? ledger.run : 0));
    // The memory file is out of date if a view was published by a later run, or under a newer delegation.
    const ahead = ledgers.find(
      ({ ledger }, i) => runs[i]! > run || compareDelegations(ledger.signedUnder, signedUnder) > 0,
    );
    const forgotten = 'the feed has forgotten EVERY revocation and its policy';
    if (run > 0 && !signed) {
      this.#damagedRun = run;
      notes.push(`${this.#fileOf(run)} is damaged and is set aside, so ${forgotten}`);
    } else if (ahead) {
      const loss = `${this.#feed} has lost the "_memory" file that view "${ahead.view}" was last published from`;
      if (!recover) throw damagedFeed(loss);
      notes.push(run > 0 ? `${loss}, and continues from an older one` : `${loss}, so ${forgotten}`);
    }
    const old = ledgers.flatMap(({ view, ledger }) => ('run' in ledger ? [] : [[view, ledger] as const]));
    const { memory, assumptions } = migrate(stored, old);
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
