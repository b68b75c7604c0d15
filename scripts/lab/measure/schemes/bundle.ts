import { Writer } from '../../../../shared/base/bytes.js';
import {
  type CertId,
  pathId,
  type Profile,
  profileId,
  terminalOf,
} from '../../../../shared/base/identity.js';
import { compileRefs } from '../../../../shared/state/compiler.js';
import { PAPER_SIZES } from '../paper.js';
import {
  checkRecords,
  readerOf,
  readSigned,
  RECORD_BYTES,
  recordsOf,
  type Scheme,
  SchemeRefusal,
  signed,
  uint64,
} from './dependency.js';

/** Encodes a bundle's header: type, version, flags and m, then the digests that bind it to one profile and lineage. */
function bindingOf(profile: Profile, lineage: readonly CertId[]): Buffer {
  const path = pathId(profile.view, lineage);
  const { count, refsDigest } = terminalOf(path, compileRefs(profile.view, lineage));
  const writer = new Writer().hex('03010000').uint(count, 4);
  return writer.hex(profileId(profile)).hex(path).hex(refsDigest).finish();
}

/** The Signed Path Bundle: every record of one lineage under one signature. */
export const bundle: Scheme = {
  name: 'Signed Path Bundle',
  paperBytes: PAPER_SIZES.bundle,

  issue(state, lineage, key) {
    const header = [bindingOf(state, lineage), uint64(state.epoch), uint64(state.issuedAt)];
    return signed('bundle', Buffer.concat([...header, ...recordsOf(state, lineage)]), key);
  },

  verify(message, client) {
    const binding = bindingOf(client.profile, client.lineage);
    const count = 2 * client.lineage.length;
    const outer = readerOf(message);
    const length = binding.length + 16 + count * RECORD_BYTES;
    const body = readerOf(readSigned('bundle', outer, length, client.profile));
    outer.end();
    if (!body.take(binding.length).equals(binding)) throw new SchemeRefusal('wrong-lineage');
    body.take(16); // Skips the epoch and the time of issue.
    const records = Array.from({ length: count }, () => body.take(RECORD_BYTES));
    checkRecords(records, client);
  },
};
