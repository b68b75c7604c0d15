import { asBuffer } from '../base/bytes.js';
import { InputError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import type { Pin } from '../state/state.js';
import { type Delegation, delegationFile, newerOf } from '../update/delegation.js';
import { decodeHead, type Head, HEAD_FILE } from './layout.js';
import {
  type CacheUse,
  type Download,
  type DownloadedFile,
  type FeedSource,
  fetchDelegation,
  type HttpValidators,
  type PartialFile,
} from './source.js';

export interface FetchedHead {
  readonly head: Head;
  readonly validators: HttpValidators | undefined;
}

/** Downloads the files of one view of a feed. All I/O goes through the `FeedSource` that it is given. */
export class FeedReader {
  /** How many bytes have been fetched so far. */
  bytes = 0;
  /** The newest delegation seen. It is remembered even if the update that came with it is refused. */
  newest: Delegation | undefined;
  readonly pin: Pin;
  readonly #source: FeedSource;

  constructor(source: FeedSource, pin: Pin, newest?: Delegation) {
    this.#source = source;
    this.pin = pin;
    this.newest = newest;
  }

  /** Returns undefined if the server says that the head has not changed. */
  async head(cache: CacheUse): Promise<FetchedHead | undefined> {
    const download = await this.#download(HEAD_FILE, LIMITS.headBytes, cache);
    if (download === 'unchanged') return undefined;
    return { head: decodeHead(download.bytes), validators: download.validators };
  }

  /** Returns the verified delegation in a file that a head names. One that is already known is not fetched again. */
  async delegation(file: string | undefined, installed?: Delegation): Promise<Delegation | undefined> {
    if (file === undefined) return undefined;
    const known = [this.newest, installed].find((each) => each && delegationFile(each) === file);
    if (known) return known;
    const delegation = await fetchDelegation(this.#source, file, this.pin.publisher);
    this.bytes += delegation.bytes.length;
    this.newest = newerOf(this.newest, delegation);
    return delegation;
  }

  /** Returns one of the view's files, which the caller must verify. */
  async file(file: string, maxBytes: number, partial?: PartialFile): Promise<Buffer> {
    return asBuffer(((await this.#download(file, maxBytes, { partial })) as DownloadedFile).bytes);
  }

  async #download(file: string, maxBytes: number, cache?: CacheUse): Promise<Exclude<Download, 'missing'>> {
    const path = `${this.pin.view}/${file}`;
    const download = await this.#source.read(path, maxBytes, cache);
    if (download === 'missing') {
      const advice = file === HEAD_FILE ? "check the feed's address and the view's name" : 'try again later';
      throw new InputError(`the feed ${this.#source.location} has no ${path}; ${advice}`);
    }
    if (download !== 'unchanged') this.bytes += download.bytes.length - (download.resumedAt ?? 0);
    return download;
  }
}
