import { Writer } from '../../../../shared/base/bytes.js';
import {
  type CertId,
  pathId,
  type Profile,
  profileId,
  terminalOf,
} from '../../../../shared/base/identity.js';
import { compileRefs } from '../../../../shared/state/compiler.js';
import {
  checkRecords,
  readerOf,
  RECORD_BYTES,
  recordsOf,
  type Scheme,
  SchemeRefusal,
  signed,
  takeSigned,
  writeUint64,
} from './dependency.js';

/** Type, version, flags and m, then what ties the bundle to one profile and one lineage. */
function bindingOf(profile: Profile, lineage: readonly CertId[]): Buffer {
  const path = pathId(profile.view, lineage);
  const { count, refsDigest } = terminalOf(path, compileRefs(profile.view, lineage));
  return new Writer()
    .hex('03010000')
    .uint(count, 4)
    .hex(profileId(profile))
    .hex(path)
    .hex(refsDigest)
    .finish();
}

/** The Signed Path Bundle: every record of one lineage under one signature. */
export const bundle: Scheme = {
  name: 'Signed Path Bundle',

  issue(state, lineage, key) {
    const writer = writeUint64(
      writeUint64(new Writer().bytes(bindingOf(state, lineage)), state.epoch),
      state.issuedAt,
    );
    return signed('bundle', writer.bytes(Buffer.concat(recordsOf(state, lineage))).finish(), key);
  },

  verify(object, verifier) {
    const binding = bindingOf(verifier.profile, verifier.lineage);
    const count = 2 * verifier.lineage.length;
    const outer = readerOf(object);
    const body = readerOf(
      takeSigned('bundle', outer, binding.length + 16 + count * RECORD_BYTES, verifier.profile),
    );
    outer.end();
    if (!body.take(binding.length).equals(binding)) throw new SchemeRefusal('wrong-lineage');
    body.take(16);
    checkRecords(
      Array.from({ length: count }, () => body.take(RECORD_BYTES)),
      verifier,
    );
  },
};
