import { once } from 'node:events';
import type { Duplex } from 'node:stream';
import { connect } from '../../../client/connect.js';
import type { InstalledState } from '../../../client/installed-state.js';
import type { ConnectionVerdict, Mode } from '../../../client/verify/verdict.js';
import { codeOf, messageOf, Rejection } from '../../../shared/base/errors.js';
import { plainConnect } from '../probe.js';
import { bytesOf, type Wiretap } from '../wiretap.js';
import type { World } from '../world.js';

export interface Visit {
  readonly client: string;
  readonly mode: Mode | 'plain';
  readonly accepted: boolean;
  readonly reason?: string;
  readonly message?: string;
  readonly lineage?: readonly string[] | undefined;
  readonly closureBytes?: number;
  /** From the origin, on the TCP connection, up to its first answer or the refusal. */
  readonly wireBytes?: number;
  readonly postQuantum?: ConnectionVerdict['postQuantum'];
}

async function exchange(socket: Duplex, tap: Wiretap): Promise<number> {
  socket.write('?');
  await once(socket, 'data');
  const { length } = bytesOf(tap.segments(), 'down');
  socket.destroy();
  return length;
}

export async function visit(tap: Wiretap, state: InstalledState, mode: Mode): Promise<Visit> {
  const client = state.view;
  try {
    const socket = await connect({ host: '127.0.0.1', port: tap.port, servername: 'localhost', state, mode });
    const { lineage, closureBytes, postQuantum } = socket.lrplus;
    return {
      client,
      mode,
      accepted: true,
      lineage,
      closureBytes,
      postQuantum,
      wireBytes: await exchange(socket, tap),
    };
  } catch (error) {
    if (!(error instanceof Rejection)) throw error;
    return {
      client,
      mode,
      accepted: false,
      reason: error.code,
      message: error.message,
      lineage: error.selected?.lineage,
      wireBytes: bytesOf(tap.segments(), 'down').length,
    };
  }
}

export async function visitPlainly(tap: Wiretap, { pki }: World): Promise<Visit> {
  const who = { client: 'plain TLS', mode: 'plain', closureBytes: 0 } as const;
  let socket;
  try {
    socket = await plainConnect(tap.port, { ca: pki.certificates.rootA.toPem() });
  } catch (error) {
    return {
      ...who,
      accepted: false,
      reason: codeOf(error),
      message: messageOf(error),
      wireBytes: bytesOf(tap.segments(), 'down').length,
    };
  }
  const lineage: string[] = [];
  for (
    let link = socket.getPeerCertificate(true);
    link.issuerCertificate && link.issuerCertificate !== link;
  ) {
    link = link.issuerCertificate;
    lineage.push(String(link.subject.CN));
  }
  return {
    ...who,
    accepted: socket.authorized,
    lineage,
    wireBytes: await exchange(socket, tap),
  };
}
