import fs from 'node:fs';
import t from 'tap';
import { buildRelease, recordOf, surfaceOf } from './releases.js';

// Writes the record of a release to test/fixtures/releases/. Usage: node test/compatibility/record.js COMMIT
const [commit] = process.argv.slice(2);

t.setTimeout(600_000);

t.test(`record the surface of ${commit}`, async (t) => {
  fs.writeFileSync(recordOf(commit), String(await surfaceOf(t, await buildRelease(t, commit))), {
    flag: 'wx',
  });
});
