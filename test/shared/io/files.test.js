import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { readFile, remove, statIfPresent, writeAtomically } from '#shared/io/files.js';
import { ROOT, run, tempFolder } from '../../helpers/run.js';

const PERMISSION = process.allowedNodeEnvironmentFlags.has('--permission')
  ? '--permission'
  : '--experimental-permission';

/** Calls each function that touches a folder, and prints what it returned or threw. */
const PROGRAM = `
  import * as files from '#shared/io/files.js';
  import { withLock } from '#shared/io/lock.js';
  import { PartFolder } from '#shared/io/part-folder.js';
  import { LEAF_STATUS_FILES as kind } from '#shared/attachments/leaf-status.js';
  const folder = process.argv[1];
  const parts = new PartFolder(folder + '/leaves', kind);
  const content = Buffer.from('part');
  const steps = [
    () => withLock(folder, () => files.writeAtomically(folder + '/a', 'one', new Date(5000))),
    () => files.writeNew(folder + '/b', 'two'),
    () => files.readFile(folder + '/a') + ' ' + files.statIfPresent(folder + '/a').mtimeMs,
    () => parts.stage(new Map([[kind.digestOf(content), content]])),
    () => parts.prune(undefined),
    () => files.remove(folder + '/b'),
    () => files.listFolder(folder).join(),
  ];
  for (const step of steps)
    console.log(await (async () => step())().then(String, (error) => error.name + ': ' + error.message));`;

const ALL_DONE = ['undefined', 'undefined', 'one 5000', 'true', 'undefined', 'undefined', 'a'];

async function results(folder, flags, first = '') {
  const words = [...flags, '--input-type=module', '-e', first + PROGRAM, folder];
  const { stdout, stderr } = await run(process.execPath, words, { cwd: ROOT });
  return (stdout || stderr).trim().split('\n');
}

function replace(t, name, wrap) {
  const original = fs[name];
  fs[name] = wrap(original);
  t.teardown(() => (fs[name] = original));
}

t.test('files are read and written after graceful-fs has patched fs', async (t) => {
  const patch = `import fs from 'node:fs'; import graceful from 'graceful-fs'; graceful.gracefulify(fs);`;
  t.same(await results(tempFolder(t), [], patch), ALL_DONE);
});

t.test(
  'a missing file is no error if a wrapper drops the options of stat, as old graceful-fs does',
  async (t) => {
    const missing = path.join(tempFolder(t), 'missing');
    for (const name of ['statSync', 'lstatSync']) replace(t, name, (original) => (file) => original(file));
    t.equal(statIfPresent(missing), undefined);
    t.doesNotThrow(() => remove(missing));
  },
);

t.test('short reads are continued, and a file that ends early is an error', async (t) => {
  const file = path.join(tempFolder(t), 'file');
  fs.writeFileSync(file, '12345');
  let reads = 4;
  replace(
    t,
    'readSync',
    (original) => (descriptor, buffer) =>
      original(descriptor, buffer, 0, reads-- > 0 ? Math.min(2, buffer.length) : 0, null),
  );
  t.equal(String(readFile(file)), '12345');
  reads = 1;
  t.throws(() => readFile(file), { name: 'InputError', message: /only 2 of its 5 bytes could be read/ });
});

t.test(
  'under the permission model, an allowed folder is written and any other is refused by name',
  async (t) => {
    const [allowed, forbidden] = [tempFolder(t), tempFolder(t)];
    const code = [ROOT, fs.realpathSync(path.join(ROOT, 'node_modules'))];
    const flags = [
      PERMISSION,
      ...[...code, allowed].map((folder) => `--allow-fs-read=${folder}`),
      `--allow-fs-write=${allowed}`,
    ];
    t.same(await results(allowed, flags), ALL_DONE);
    const refusals = await results(forbidden, flags);
    t.equal(refusals.length, ALL_DONE.length);
    for (const line of refusals)
      t.match(line, /^InputError: .*permission model forbids it; allow it with --allow-fs-/);
  },
);

t.test('a failed write names its cause, even if the temporary file cannot be removed', async (t) => {
  const file = path.join(tempFolder(t), 'file');
  let code;
  for (const name of ['renameSync', 'unlinkSync'])
    replace(t, name, (original) => (...values) => {
      if (code) throw Object.assign(new Error('raw'), { code });
      return original(...values);
    });
  const causes = { EROFS: /read-only/, EMFILE: /too many open files/, EPERM: /not permitted/ };
  for (code of Object.keys(causes))
    t.throws(() => writeAtomically(file, ''), { code: 'write-failed', message: causes[code] });
  code = undefined;
});
