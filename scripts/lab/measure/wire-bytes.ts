import { once } from 'node:events';
import type { Duplex } from 'node:stream';
import type { ConnectionOptions } from 'node:tls';
import { connect } from '../../../client/connect.js';
import { sentChain } from '../../../client/connection/peer-chain.js';
import type { InstalledState } from '../../../client/installed-state.js';
import type { Mode } from '../../../client/verify/verdict.js';
import type { Handlers } from '../../../origin/http/application.js';
import type { ProfileId } from '../../../shared/base/identity.js';
import { hintToken, LEAF_ONLY_TOKEN, LRPLUS_TOKENS } from '../../../shared/wire/alpn.js';
import { plainConnect } from '../probe.js';
import { bytesOf, type Direction, type Segment, wiretap } from '../wiretap.js';

/** Long enough for what one side sends in one go to pass the tap before the other side's answer does. */
const TAP_DELAY = 4;

export const ANSWER_ONE_BYTE: Handlers = {
  onStream: (socket) => socket.once('data', () => socket.write('!')),
};

export interface MeasuredClient {
  readonly state: InstalledState;
  readonly servername: string;
  readonly mode: Mode | 'plain';
  readonly resumed?: boolean;
  readonly early?: boolean;
  /** For a plain client. */
  readonly tls?: ConnectionOptions;
}

/** TCP payload bytes in one direction. The parts add up to the total. */
export interface ByteSplit {
  readonly total: number;
  readonly hint: number;
  /** DER. */
  readonly certificates: number;
  readonly closure: number;
  /** Record headers, and the content type and tag of each encrypted record. */
  readonly recordOverhead: number;
  /** The rest of the handshake, session tickets, and one byte of application data. */
  readonly rest: number;
}

export interface WireBytes extends Record<Direction, ByteSplit> {
  /** From the ClientHello to the first byte of the answer. TCP's own handshake adds one. */
  readonly roundTrips: number;
}

function recordOverhead(stream: Buffer): number {
  let overhead = 0;
  for (let at = 0; at < stream.length; at += 5 + stream.readUInt16BE(at + 3))
    overhead += stream[at] === 23 ? 5 + 1 + 16 : 5;
  return overhead;
}

function split(stream: Buffer, parts: Partial<ByteSplit>): ByteSplit {
  const { hint = 0, certificates = 0, closure = 0 } = parts;
  const total = stream.length;
  const overhead = recordOverhead(stream);
  return {
    total,
    hint,
    certificates,
    closure,
    recordOverhead: overhead,
    rest: total - hint - certificates - closure - overhead,
  };
}

/** Certificates are encrypted on the wire, so they are read from a second handshake with the same offer. */
async function certificateBytes(port: number, { state, servername, mode }: MeasuredClient): Promise<number> {
  const ours = [
    LRPLUS_TOKENS.raw,
    ...(state.context.verifier.live.inForce.intermediates ? [LEAF_ONLY_TOKEN] : []),
  ];
  const tokens = {
    hint: [...ours, hintToken(state.profileId as ProfileId)],
    catalog: ours,
    derived: [],
    plain: [],
  };
  const socket = await plainConnect(port, {
    servername,
    ALPNProtocols: tokens[mode],
    rejectUnauthorized: false,
  });
  const { length } = Buffer.concat(sentChain(socket));
  socket.destroy();
  return length;
}

async function exchange(
  port: number,
  client: MeasuredClient,
  capture: () => readonly Segment[],
): Promise<{ segments: Segment[]; closure: number; resumed: boolean }> {
  const { state, servername, mode, early, resumed: resume } = client;
  const socket: Duplex & { lrplus?: { closureBytes: number; resumed: boolean } } =
    mode === 'plain'
      ? await plainConnect(port, { ...client.tls, servername, rejectUnauthorized: false })
      : await connect({ host: '127.0.0.1', port, servername, state, mode, early, resume });
  socket.write('?');
  await once(socket, 'data');
  const result = {
    segments: [...capture()],
    closure: socket.lrplus?.closureBytes ?? 0,
    resumed: socket.lrplus?.resumed ?? false,
  };
  socket.destroy();
  return result;
}

/** Counts one connection with a one-byte exchange, through a relay, to an origin that runs `ANSWER_ONE_BYTE`. */
export async function countBytes(port: number, client: MeasuredClient): Promise<WireBytes> {
  const tap = await wiretap(port, TAP_DELAY);
  try {
    if (client.resumed) await exchange(tap.port, client, tap.segments);
    const { segments, closure, resumed } = await exchange(tap.port, client, tap.segments);
    if (client.resumed && !resumed) throw new Error('the session was not resumed');
    const up = bytesOf(segments, 'up');
    const token = hintToken(client.state.profileId as ProfileId);
    return {
      up: split(up, { hint: up.includes(token) ? 1 + token.length : 0 }),
      down: split(bytesOf(segments, 'down'), {
        closure,
        certificates: resumed ? 0 : await certificateBytes(port, client),
      }),
      roundTrips: segments.filter(
        ({ direction }, i) => direction === 'down' && segments[i - 1]?.direction === 'up',
      ).length,
    };
  } finally {
    await tap.close();
  }
}
