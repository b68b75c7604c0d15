import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { type DemoFiles, type DemoPki, mintDemoPki, writeDemoPki } from '../../certs/demo-pki.js';
import type { KeyAlgorithm } from '../../certs/mint.js';
import { type InstalledState, openState, type StateOptions } from '../../client/installed-state.js';
import { sync, type SyncResult } from '../../client/store/sync.js';
import type { Handlers } from '../../origin/http/application.js';
import type { OriginSettings } from '../../origin/options.js';
import { createOrigin, type Origin } from '../../origin/origin.js';
import { keygen } from '../../publisher/keygen.js';
import { publish, type PublishResult } from '../../publisher/publish.js';
import type { PublishOptions } from '../../publisher/settings.js';

export interface StartedOrigin {
  readonly origin: Origin;
  readonly port: number;
}

/** The worlds of one process share their PKI: minting it takes longer than most scenarios do. */
const minted = new Map<KeyAlgorithm, Promise<DemoPki>>();

function replaceFolder(folder: string, source: string): string {
  fs.rmSync(folder, { recursive: true, force: true });
  fs.cpSync(source, folder, { recursive: true });
  return folder;
}

/** A temporary folder with the demo PKI, a publisher and a feed, for the demo, experiments and tests. */
export class World {
  readonly folder = fs.mkdtempSync(path.join(os.tmpdir(), 'lrplus-'));
  readonly feed = this.path('feed');
  readonly publisher = keygen(this.path('publisher'));
  readonly pki: DemoPki;
  readonly files: DemoFiles;
  readonly #cleanups: (() => unknown)[] = [];

  constructor(pki: DemoPki) {
    this.pki = pki;
    this.files = writeDemoPki(pki, this.path('pki'));
  }

  static async create(algorithm: KeyAlgorithm = 'p256'): Promise<World> {
    const pki = minted.get(algorithm) ?? minted.set(algorithm, mintDemoPki(algorithm)).get(algorithm)!;
    return new World(await pki);
  }

  /** Runs `work` in a new world, and leaves nothing of it behind. */
  static async run<T>(work: (world: World) => Promise<T>, algorithm?: KeyAlgorithm): Promise<T> {
    const world = await World.create(algorithm);
    try {
      return await work(world);
    } finally {
      await world.close();
    }
  }

  path(...names: string[]): string {
    return path.join(this.folder, ...names);
  }

  write(name: string, content: string | Uint8Array): string {
    fs.mkdirSync(path.dirname(this.path(name)), { recursive: true });
    fs.writeFileSync(this.path(name), content);
    return this.path(name);
  }

  /** The files of another key pair, which is made when it is first asked for. */
  key(name: string): World['publisher'] {
    const files = { privateKey: this.path(`${name}.key`), publicKey: this.path(`${name}.pub`) };
    return fs.existsSync(files.publicKey) ? files : keygen(this.path(name));
  }

  copyOfFeed(name: string): string {
    return replaceFolder(this.path(name), this.feed);
  }

  restoreFeed(copy: string): void {
    replaceFolder(this.feed, copy);
  }

  publish(options: Partial<PublishOptions> = {}): Promise<PublishResult> {
    const { views, intermediates } = this.files;
    return publish({
      key: this.publisher.privateKey,
      feed: this.feed,
      views,
      certs: [intermediates],
      ...options,
    });
  }

  stateFolder(name: string): string {
    return this.path('state', name);
  }

  sync(view: string, name = view, feed = this.feed, intermediates?: boolean): Promise<SyncResult> {
    return sync({
      feed,
      publisher: this.publisher.publicKey,
      view,
      state: this.stateFolder(name),
      intermediates,
    });
  }

  /** The same for the command line. */
  syncWords(view: string): string[] {
    const { feed, publisher } = this;
    return [
      'sync',
      '--feed',
      feed,
      '--publisher',
      publisher.publicKey,
      '--view',
      view,
      '--state',
      this.stateFolder(view),
    ];
  }

  /** A client of `view`, synced. Clients of one view need different names. */
  async client(
    view: string,
    {
      intermediates,
      name = intermediates ? `${view}-leaf-only` : view,
      ...options
    }: StateOptions & { name?: string; intermediates?: boolean } = {},
  ): Promise<InstalledState> {
    await this.sync(view, name, this.feed, intermediates);
    return openState(this.stateFolder(name), options);
  }

  async origin(handlers: Handlers, settings: Partial<OriginSettings> = {}): Promise<StartedOrigin> {
    const { key, leaf, intermediates } = this.files;
    const defaults = {
      key,
      cert: [leaf, intermediates],
      feed: this.feed,
      publisher: this.publisher.publicKey,
    };
    const origin = await createOrigin({ ...defaults, ...settings, ...handlers });
    this.onClose(() => origin.close(0));
    return { origin, port: await origin.listen(0) };
  }

  onClose(cleanup: () => unknown): void {
    this.#cleanups.unshift(cleanup);
  }

  async close(): Promise<void> {
    for (const cleanup of this.#cleanups.splice(0)) await cleanup();
    fs.rmSync(this.folder, { recursive: true, force: true, maxRetries: 3 });
  }
}
