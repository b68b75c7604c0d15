import { compile } from '../../../../shared/state/compiler.js';
import {
  checkRecords,
  readerOf,
  RECORD_BYTES,
  recordsOf,
  type Scheme,
  signed,
  takeSigned,
} from './dependency.js';

/** One signature for each dependency. The client knows m from its own lineage, so there is no header. */
export const perDependency: Scheme = {
  name: 'one signature per dependency',

  issue: (state, lineage, key) =>
    Buffer.concat(recordsOf(state, lineage).map((record) => signed('dependency', record, key))),

  verify(object, verifier) {
    const reader = readerOf(object);
    const records = compile(verifier.lineage).map(() =>
      takeSigned('dependency', reader, RECORD_BYTES, verifier.profile),
    );
    reader.end();
    checkRecords(records, verifier);
  },
};
