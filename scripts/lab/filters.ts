import { hash } from 'node:crypto';
import path from 'node:path';
import { type Certificate, sha256 } from '../../certs/certificate.js';
import type { DemoPki } from '../../certs/demo-pki.js';
import { encodeElement, TAG } from '../../certs/der.js';
import { certify } from '../../certs/mint.js';
import { SCT_LIST } from '../../certs/sct.js';
import { encodeManifest, MANIFEST_FILE } from '../../publisher/sources/crlite-folder.js';
import { Writer } from '../../shared/base/bytes.js';
import { makeFolder, writeAtomically } from '../../shared/io/files.js';
import type { Sct } from '../../shared/leaves/crlite.js';

// Builds synthetic CRLite filters, in format 4, for tests, scenarios and benchmarks.

/** The ID of the fictitious Certificate Transparency log that these filters cover. */
export const LAB_LOG = hash('sha256', 'a log that does not exist', 'buffer');

export interface FilterPlan {
  /** The IDs of the logs that the filter covers, each for all time. */
  readonly logs: readonly Buffer[];
  /** Each issuer's revoked serials, or its range of bits in the columns, by the hex SHA-256 of the issuer's key. */
  readonly issuers: ReadonlyMap<
    string,
    { readonly revoked: readonly Buffer[] } | { readonly start: number; readonly size: number }
  >;
  /** The approximate filter's columns, then the exact filter's one column. Each is a whole number of 64-bit words. */
  readonly columns?: readonly Buffer[];
}

/** Encodes a filter. A list of revoked serials is encoded as the exceptions of an inverted block. */
export function makeFilter({ logs, issuers, columns = [Buffer.alloc(0)] }: FilterPlan): Buffer {
  const writer = new Writer().uint(4, 1).uint(0, 1).uint(logs.length, 2);
  for (const log of logs) writer.bytes(log).bytes(Buffer.alloc(8)).bytes(Buffer.alloc(8, 0xff));
  writer.uint(issuers.size, 4);
  for (const id of [...issuers.keys()].sort()) {
    const block = issuers.get(id)!;
    const listed = 'revoked' in block ? block.revoked : undefined;
    const { start, size } = 'revoked' in block ? { start: 2 ** 31, size: 1 } : block;
    writer
      .hex(id)
      .uint(size, 4)
      .uint(columns.length - 1, 1)
      .uint(start, 4)
      .uint(size, 4)
      .uint(start, 4);
    writer.uint(Number(listed !== undefined), 1).uint(listed?.length ?? 0, 2);
    for (const serial of listed ?? []) writer.uint(serial.length, 1).bytes(serial);
  }
  writer.uint(columns.length - 1, 1);
  for (const column of columns) writer.uint(column.length / 8, 4).bytes(column);
  return writer.finish();
}

/** Returns a filter that covers the leaves of `issuer` with an SCT from `LAB_LOG`, and revokes those in `revoked`. */
export function filterOf(issuer: Certificate, revoked: readonly Certificate[]): Buffer {
  const issuers = new Map([[issuer.publicKey.fingerprint, { revoked: revoked.map(({ serial }) => serial) }]]);
  return makeFilter({ logs: [LAB_LOG], issuers });
}

/** Writes a full filter and its deltas, with their manifest. */
export function writeFilters(folder: string, filters: readonly Buffer[], generatedAt: number): string {
  makeFolder(folder);
  const entries = filters.map((content, i) => {
    const filename = i === 0 ? 'full.filter' : `${i}.filter.delta`;
    writeAtomically(path.join(folder, filename), content);
    return { filename, size: content.length, hash: sha256(content) };
  });
  writeAtomically(path.join(folder, MANIFEST_FILE), encodeManifest({ generatedAt, entries }));
  return folder;
}

/** Encodes a list of SCTs as a certificate embeds it (RFC 6962, section 3.3), with empty signatures. */
export function encodeScts(scts: readonly Sct[]): Buffer {
  const writer = new Writer().uint(49 * scts.length, 2);
  for (const { log, time } of scts)
    writer.uint(47, 2).uint(0, 1).bytes(log).uint(0, 2).uint(time, 6).bytes(Buffer.alloc(6));
  return writer.finish();
}

/** Mints another leaf for the demo's server, with an SCT from each of `logs`. */
export function loggedLeaf({ server, issuer }: DemoPki, logs = [LAB_LOG]): Promise<Certificate> {
  const scts = encodeElement(TAG.octetString, encodeScts(logs.map((log) => ({ log, time: Date.now() }))));
  return certify(server, issuer, { hosts: ['localhost'], extensions: { [SCT_LIST]: scts } });
}
