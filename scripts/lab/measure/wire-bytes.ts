import { once } from 'node:events';
import type { Duplex } from 'node:stream';
import type { ConnectionOptions } from 'node:tls';
import { connect } from '../../../client/connect.js';
import { sentChain } from '../../../client/connection/sent-chain.js';
import type { InstalledState } from '../../../client/installed-state.js';
import type { Mode } from '../../../client/verify/verdict.js';
import type { ProfileId } from '../../../shared/base/identity.js';
import { hintToken, LEAF_ONLY_TOKEN, LRPLUS_TOKENS } from '../../../shared/wire/alpn.js';
import { plainConnect } from '../probe.js';
import { bytesOf, type Direction, type Segment, type Wiretap, wiretap } from '../wiretap.js';

/** The relay's delay in milliseconds, which keeps TLS flights apart so that round trips can be counted. */
const TAP_DELAY = 4;

export interface MeasuredClient {
  readonly state: InstalledState;
  /** Default: `localhost`. */
  readonly servername?: string;
  readonly mode: Mode | 'plain';
  readonly resume?: boolean;
  readonly early?: boolean;
  /** Extra TLS options for mode `plain`. */
  readonly tls?: ConnectionOptions;
}

/** TCP payload bytes in one direction. The parts add up to the total. */
export interface ByteSplit {
  readonly total: number;
  readonly hint: number;
  /** The DER bytes of the certificates. */
  readonly certificates: number;
  readonly closure: number;
  /** TLS record headers, and the content type and tag of each encrypted record. */
  readonly recordOverhead: number;
  /** The rest of the handshake, session tickets, and one byte of application data. */
  readonly rest: number;
}

export interface WireBytes extends Record<Direction, ByteSplit> {
  /** Round trips from the ClientHello to the first byte of the response, not counting TCP's handshake. */
  readonly roundTrips: number;
}

/** Every record has a 5-byte header. An encrypted record (type 23) adds a content type and a 16-byte tag. */
function recordOverheadOf(stream: Buffer): number {
  let overhead = 0;
  for (let at = 0; at < stream.length; at += 5 + stream.readUInt16BE(at + 3))
    overhead += stream[at] === 23 ? 5 + 1 + 16 : 5;
  return overhead;
}

function split(stream: Buffer, { hint = 0, certificates = 0, closure = 0 }: Partial<ByteSplit>): ByteSplit {
  const total = stream.length;
  const recordOverhead = recordOverheadOf(stream);
  const rest = total - hint - certificates - closure - recordOverhead;
  return { total, hint, certificates, closure, recordOverhead, rest };
}

/** Certificates are encrypted on the wire, so their size is taken from a second handshake with the same ALPN tokens. */
async function certificateBytes(port: number, client: MeasuredClient): Promise<number> {
  const { state, servername = 'localhost', mode } = client;
  const ours = [
    LRPLUS_TOKENS.raw,
    ...(state.context.verifier.live.inForce.intermediates ? [LEAF_ONLY_TOKEN] : []),
  ];
  const hint = [...ours, hintToken(state.profileId as ProfileId)];
  const ALPNProtocols = { hint, catalog: ours, derived: [], plain: [] }[mode];
  const socket = await plainConnect(port, { servername, ALPNProtocols, rejectUnauthorized: false });
  const { length } = Buffer.concat(sentChain(socket));
  socket.destroy();
  return length;
}

/** Connects through the relay, sends one byte, and returns what was recorded up to the first byte of the response. */
async function exchange(
  tap: Wiretap,
  client: MeasuredClient,
): Promise<{ segments: Segment[]; closure: number; resumed: boolean }> {
  const { state, servername = 'localhost', mode, early, resume } = client;
  const socket: Duplex & { lrplus?: { closureBytes: number; resumed: boolean } } =
    mode === 'plain'
      ? await plainConnect(tap.port, { ...client.tls, servername, rejectUnauthorized: false })
      : await connect({ host: '127.0.0.1', port: tap.port, servername, state, mode, early, resume });
  socket.write('?');
  await once(socket, 'data');
  const segments = [...tap.segments()];
  const { closureBytes = 0, resumed = false } = socket.lrplus ?? {};
  socket.destroy();
  return { segments, closure: closureBytes, resumed };
}

/** Counts the bytes of one connection to a server that runs `answerOneByte`. */
export async function countBytes(port: number, client: MeasuredClient): Promise<WireBytes> {
  const tap = await wiretap(port, TAP_DELAY);
  try {
    if (client.resume) await exchange(tap, client);
    const { segments, closure, resumed } = await exchange(tap, client);
    if (client.resume && !resumed)
      throw new Error('cannot measure a resumed handshake: the origin did not resume');
    const up = bytesOf(segments, 'up');
    const token = hintToken(client.state.profileId as ProfileId);
    const certificates = resumed ? 0 : await certificateBytes(port, client);
    return {
      up: split(up, { hint: up.includes(token) ? 1 + token.length : 0 }),
      down: split(bytesOf(segments, 'down'), { closure, certificates }),
      roundTrips: segments.filter(
        ({ direction }, i) => direction === 'down' && segments[i - 1]?.direction === 'up',
      ).length,
    };
  } finally {
    await tap.close();
  }
}
