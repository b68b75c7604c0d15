import fs from 'node:fs';
import type net from 'node:net';
import os from 'node:os';
import path from 'node:path';
import { type DemoFiles, type DemoPki, mintDemoPki, writeDemoPki } from '../../certs/demo-pki.js';
import { readSigningKey } from '../../certs/files/publisher-key.js';
import type { KeyAlgorithm } from '../../certs/mint.js';
import { type InstalledState, openState, type StateOptions } from '../../client/installed-state.js';
import { sync, type SyncResult } from '../../client/store/sync.js';
import type { Handlers } from '../../origin/http/application.js';
import type { OriginSettings } from '../../origin/options.js';
import { createOrigin, type Origin } from '../../origin/origin.js';
import { ViewFolder } from '../../publisher/feed/folder.js';
import { keygen } from '../../publisher/keygen.js';
import { publish, type PublishResult } from '../../publisher/publish.js';
import type { PublishOptions } from '../../publisher/settings.js';
import type { ClosureState } from '../../shared/state/state.js';
import type { SigningKey } from '../../shared/update/signature.js';
import { serveLocally } from './servers.js';

export interface StartedOrigin {
  readonly origin: Origin;
  readonly port: number;
}

/** The demo PKI for each algorithm. All worlds in a process share it, because minting is slower than most scenarios. */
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
    if (!minted.has(algorithm)) minted.set(algorithm, mintDemoPki(algorithm));
    return new World(await minted.get(algorithm)!);
  }

  /** Runs `work` in a new world, and then stops the world's servers and deletes its folder. */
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

  writePolicy(policy: object): string {
    return this.write('policy.json', JSON.stringify(policy));
  }

  signingKey(): SigningKey {
    return readSigningKey(this.publisher.privateKey);
  }

  /** Returns the files of an additional publisher key pair, which is generated on first use. */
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
    const key = this.publisher.privateKey;
    return publish({ key, feed: this.feed, views, certs: [intermediates], ...options });
  }

  /** Returns the newest state of a view in the feed. */
  publishedState(view: string): ClosureState {
    return new ViewFolder(this.feed, { publisher: this.signingKey().publicKey, view }).load()!.state;
  }

  stateFolder(name: string): string {
    return this.path('state', name);
  }

  sync(view: string, name = view, feed = this.feed, intermediates?: boolean): Promise<SyncResult> {
    const publisher = this.publisher.publicKey;
    return sync({ feed, publisher, view, state: this.stateFolder(name), intermediates });
  }

  /** Returns the arguments that make the `lrplus` command do what `sync(view)` does. */
  syncArguments(view: string): string[] {
    const source = ['--feed', this.feed, '--publisher', this.publisher.publicKey];
    return ['sync', ...source, '--view', view, '--state', this.stateFolder(view)];
  }

  /** Syncs a state folder for `view` and opens it. Give each client of the same view its own `name`. */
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
    const publisher = this.publisher.publicKey;
    const defaults = { key, cert: [leaf, intermediates], feed: this.feed, publisher };
    const origin = await createOrigin({ ...defaults, ...settings, ...handlers });
    this.onClose(() => origin.close(0));
    return { origin, port: await origin.listen(0) };
  }

  /** Runs a server on loopback until the world closes, and returns its port. */
  async serve(server: net.Server): Promise<number> {
    const { port, close } = await serveLocally(server);
    this.onClose(close);
    return port;
  }

  onClose(cleanup: () => unknown): void {
    this.#cleanups.unshift(cleanup);
  }

  async close(): Promise<void> {
    for (const cleanup of this.#cleanups.splice(0)) await cleanup();
    fs.rmSync(this.folder, { recursive: true, force: true, maxRetries: 3 });
  }
}
