import { once } from 'node:events';
import type { Duplex } from 'node:stream';
import { connect } from '../../../client/connect.js';
import { contextOf, type InstalledState } from '../../../client/installed-state.js';
import type { ConnectionVerdict, Mode } from '../../../client/verify/verdict.js';
import { ChainTrace } from '../../../client/verify/verifier.js';
import { codeOf, messageOf, Rejection } from '../../../shared/base/errors.js';
import { plainConnect } from '../probe.js';
import { bytesOf, type Wiretap } from '../wiretap.js';
import type { World } from '../world.js';

/** The result of one client's connection to the origin. */
export interface Visit {
  readonly client: string;
  readonly mode: Mode | 'plain';
  readonly accepted: boolean;
  readonly reason?: string | undefined;
  readonly message?: string;
  readonly lineage?: readonly string[] | undefined;
  readonly closureBytes?: number;
  /** The TCP payload bytes that the origin sent, up to its first response or the client's refusal. */
  readonly wireBytes: number;
  readonly postQuantum?: ConnectionVerdict['postQuantum'];
}

/** Returns a new trace, in which the client's verifier records its connections from now on. */
export function startTrace(state: InstalledState): ChainTrace {
  const trace = new ChainTrace();
  contextOf(state).verifier.trace = trace;
  return trace;
}

/** Makes one request if the connection was accepted, and then counts the origin's bytes. */
async function finish(tap: Wiretap, result: Omit<Visit, 'wireBytes'>, socket?: Duplex): Promise<Visit> {
  if (socket) {
    socket.write('?');
    await once(socket, 'data');
    socket.destroy();
  }
  return { ...result, wireBytes: bytesOf(tap.segments(), 'down').length };
}

/** Connects as an LR+ client. */
export async function visit(tap: Wiretap, state: InstalledState, mode: Mode): Promise<Visit> {
  const who = { client: state.view, mode };
  try {
    const socket = await connect({ host: '127.0.0.1', port: tap.port, servername: 'localhost', state, mode });
    const { lineage, closureBytes, postQuantum } = socket.lrplus;
    return await finish(tap, { ...who, accepted: true, lineage, closureBytes, postQuantum }, socket);
  } catch (error) {
    if (!(error instanceof Rejection)) throw error;
    const { code: reason, message, selected } = error;
    return finish(tap, { ...who, accepted: false, reason, message, lineage: selected?.lineage });
  }
}

/** Connects as an ordinary node:tls client that trusts Root A. */
export async function visitPlainly(tap: Wiretap, { pki }: World): Promise<Visit> {
  const who = { client: 'plain TLS', mode: 'plain', closureBytes: 0 } as const;
  let socket;
  try {
    socket = await plainConnect(tap.port, { ca: pki.certificates.rootA.toPem() });
  } catch (error) {
    return finish(tap, { ...who, accepted: false, reason: codeOf(error), message: messageOf(error) });
  }
  const lineage: string[] = [];
  let certificate = socket.getPeerCertificate(true);
  while (certificate.issuerCertificate && certificate.issuerCertificate !== certificate) {
    certificate = certificate.issuerCertificate;
    lineage.push(String(certificate.subject.CN));
  }
  return finish(tap, { ...who, accepted: socket.authorized, lineage }, socket);
}
