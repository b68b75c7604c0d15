import { compile } from '../../../../shared/state/compiler.js';
import { PAPER_SIZES } from '../paper.js';
import {
  checkRecords,
  readerOf,
  readSigned,
  RECORD_BYTES,
  recordsOf,
  type Scheme,
  signed,
} from './dependency.js';

/** One signature for each dependency. The client knows m from its own lineage, so there is no header. */
export const perDependency: Scheme = {
  name: 'one signature per dependency',
  paperBytes: PAPER_SIZES.perDependency,

  issue: (state, lineage, key) =>
    Buffer.concat(recordsOf(state, lineage).map((record) => signed('dependency', record, key))),

  verify(message, client) {
    const reader = readerOf(message);
    const records = compile(client.lineage).map(() =>
      readSigned('dependency', reader, RECORD_BYTES, client.profile),
    );
    reader.end();
    checkRecords(records, client);
  },
};
