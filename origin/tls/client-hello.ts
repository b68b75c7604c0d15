import { Reader } from '../../shared/base/bytes.js';
import { InputError } from '../../shared/base/errors.js';
import { LIMITS } from '../../shared/base/limits.js';
import type { ClientOffer } from '../selection/present.js';

const HANDSHAKE_RECORD = 22;
const CLIENT_HELLO = 1;
const SERVER_NAME = 0;
const SUPPORTED_GROUPS = 10;
const SIGNATURE_ALGORITHMS = 13;
const ALPN = 16;
const SUPPORTED_VERSIONS = 43;
const TLS_13 = 0x0304;
const X25519_MLKEM768 = 0x11ec;

/** The ClientHello fields that decide which chain a client gets. OpenSSL validates the full message later. */
export interface ClientHello extends ClientOffer {
  readonly supportsTls13: boolean;
  readonly supportsHybrid: boolean;
}

function malformed(problem: string): InputError {
  return new InputError(`not a TLS ClientHello: ${problem}`);
}

/** Reads a TLS vector whose length prefix is `width` bytes long (RFC 8446, 3.4). */
function vector(reader: Reader, width: number): Reader {
  return new Reader(reader.take(reader.uint(width)), malformed);
}

function text(reader: Reader, width: number): string {
  return reader.take(reader.uint(width)).toString('latin1');
}

function numbers(list: Reader): number[] {
  const all: number[] = [];
  while (list.remaining > 0) all.push(list.uint(2));
  return all;
}

/** Parses the body of a ClientHello (RFC 8446, 4.1.2). */
function parse(body: Reader): ClientHello {
  // Skip the version and random, and then the session ID, cipher suites and compression methods.
  body.take(2 + 32);
  for (const width of [1, 2, 1]) body.take(body.uint(width));
  let servername: string | undefined;
  let groups: number[] = [];
  let schemes: number[] = [];
  let versions: number[] = [];
  const tokens: string[] = [];
  for (const extensions = body.remaining > 0 ? vector(body, 2) : body; extensions.remaining > 0;) {
    const type = extensions.uint(2);
    const data = extensions.take(extensions.uint(2));
    if (![SERVER_NAME, SUPPORTED_GROUPS, SIGNATURE_ALGORITHMS, ALPN, SUPPORTED_VERSIONS].includes(type))
      continue;
    const list = vector(new Reader(data, malformed), type === SUPPORTED_VERSIONS ? 1 : 2);
    if (type === SERVER_NAME && list.uint(1) === 0)
      servername = text(list, 2).toLowerCase().replace(/\.$/, '');
    if (type === SUPPORTED_GROUPS) groups = numbers(list);
    if (type === SIGNATURE_ALGORITHMS) schemes = numbers(list);
    if (type === SUPPORTED_VERSIONS) versions = numbers(list);
    if (type === ALPN) while (list.remaining > 0) tokens.push(text(list, 1));
  }
  const supportsTls13 = versions.includes(TLS_13);
  const supportsHybrid = supportsTls13 && groups.includes(X25519_MLKEM768);
  return { servername, tokens, schemes, supportsTls13, supportsHybrid };
}

/** Reassembles a ClientHello, which may be split over any number of TCP segments and TLS records. */
export class HelloCollector {
  readonly #chunks: Buffer[] = [];
  readonly #fragments: Buffer[] = [];
  #pending: Buffer = Buffer.alloc(0);
  #received = 0;
  #gathered = 0;

  /** All bytes received so far, which OpenSSL must read again. */
  get bytes(): Buffer {
    return this.#chunks.length === 1 ? this.#chunks[0]! : Buffer.concat(this.#chunks);
  }

  /** Adds received bytes, and returns the ClientHello once it is complete. */
  add(chunk: Buffer): ClientHello | undefined {
    this.#chunks.push(chunk);
    this.#received += chunk.length;
    this.#pending = this.#pending.length > 0 ? Buffer.concat([this.#pending, chunk]) : chunk;
    while (this.#pending.length > 0) {
      if (this.#pending[0] !== HANDSHAKE_RECORD) throw malformed('the data is not a TLS handshake record');
      const end = this.#pending.length < 5 ? Infinity : 5 + this.#pending.readUInt16BE(3);
      if (end > this.#pending.length) break;
      if (end === 5) throw malformed('a record is empty');
      this.#fragments.push(this.#pending.subarray(5, end));
      this.#gathered += end - 5;
      this.#pending = this.#pending.subarray(end);
      const hello = this.#assemble();
      if (hello) return hello;
    }
    if (this.#received > LIMITS.clientHelloBytes) throw malformed('the message is too long');
    return undefined;
  }

  #assemble(): ClientHello | undefined {
    if (this.#gathered < 4) return undefined;
    const header = Buffer.concat(this.#fragments.slice(0, 4), 4);
    if (header[0] !== CLIENT_HELLO) throw malformed('the handshake message has another type');
    if (this.#gathered < 4 + header.readUIntBE(1, 3)) return undefined;
    return parse(vector(new Reader(Buffer.concat(this.#fragments).subarray(1), malformed), 3));
  }
}
