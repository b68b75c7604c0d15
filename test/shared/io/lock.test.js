import { hash } from 'node:crypto';
import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { hostname } from 'node:os';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { HOUR, LIMITS } from '#shared/base/limits.js';
import { remove, writeAtomically } from '#shared/io/files.js';
import { withLock } from '#shared/io/lock.js';
import { background, ROOT, run, tempFolder } from '../../helpers/run.js';

const ONCE = { wait: 0, abandonedAfter: LIMITS.stateLockAbandoned };
const FOREIGN = '.lock-00000000-1-1-0123456789abcdef';
const UNSHARE = ['--user', '--map-root-user', '--pid', '--fork', '--kill-child', '--mount-proc'];

const tryLock = (folder, options) =>
  withLock(folder, () => 'taken', { ...ONCE, ...options }).catch(({ code }) => code);

const program = (code, folder) => [
  '--input-type=module',
  '-e',
  `import { withLock } from '#shared/io/lock.js'; const folder = process.argv[1]; ${code}`,
  folder,
];

function lockedBy(t, name, age = 0) {
  const folder = tempFolder(t);
  const date = new Date(Date.now() - age);
  fs.writeFileSync(path.join(folder, name), '');
  fs.utimesSync(path.join(folder, name), date, date);
  return folder;
}

t.test("another host's lock counts until it is older than the limit", async (t) => {
  t.equal(await tryLock(lockedBy(t, FOREIGN, 20_000)), 'locked');
  t.equal(await tryLock(lockedBy(t, FOREIGN, 40_000)), 'taken');
  t.equal(await tryLock(lockedBy(t, FOREIGN, 40_000), { abandonedAfter: undefined }), 'locked');
  t.equal(
    await tryLock(lockedBy(t, FOREIGN), { wait: 5000, abandonedAfter: 100 }),
    'taken',
    'a waiter gets through',
  );
});

t.test('a lock that is dated in the future ages like any other', async (t) => {
  const folder = lockedBy(t, FOREIGN, -HOUR);
  t.equal(await tryLock(folder), 'locked');
  await sleep(150);
  t.equal(await tryLock(folder, { abandonedAfter: 100 }), 'taken');
});

t.test("this process's clock does not decide a lock's age", async (t) => {
  const folder = lockedBy(t, FOREIGN);
  const { now } = Date;
  t.teardown(() => (Date.now = now));
  Date.now = () => now() + HOUR;
  t.equal(await tryLock(folder), 'locked');
});

t.test(
  'the lock of an earlier release counts for as long as its holder is seen to run',
  { skip: process.platform !== 'linux' },
  async (t) => {
    const start = fs.readFileSync('/proc/self/stat', 'latin1').split(') ').at(-1).split(' ')[19];
    const named = (since) =>
      `.lock-${hash('sha256', hostname()).slice(0, 8)}-${process.pid}-${since}-0123456789ab`;
    t.equal(await tryLock(lockedBy(t, named(start), 40_000)), 'locked');
    t.equal(await tryLock(lockedBy(t, named(1))), 'locked', 'the holder may be in another pid namespace');
    t.equal(await tryLock(lockedBy(t, named(1), 40_000)), 'taken');
  },
);

t.test('the lock of a process that died here is cleared at once', async (t) => {
  const folder = tempFolder(t);
  await run(process.execPath, program('await withLock(folder, () => process.exit())', folder), { cwd: ROOT });
  t.match(
    fs.readdirSync(folder),
    [/^\.lock-[0-9a-f]{8}-\d+-\d+-[0-9a-f]+$/],
    'earlier releases recognize the name',
  );
  t.equal(await tryLock(folder), 'taken');
});

t.test(
  'a holder in another pid namespace is not taken for dead',
  { skip: spawnSync('unshare', [...UNSHARE, 'true']).status !== 0 && 'needs pid namespaces' },
  async (t) => {
    const folder = tempFolder(t);
    const hold = `await withLock(folder, () => new Promise((done) => { console.log('held'); process.stdin.resume().on('end', done); }))`;
    const { child, exited } = background(
      t,
      'unshare',
      [...UNSHARE, process.execPath, ...program(hold, folder)],
      { cwd: ROOT },
    );
    await once(child.stdout, 'data');
    t.equal(await tryLock(folder), 'locked');
    child.stdin.end();
    await exited;
  },
);

t.test('a holder renews its lock while it waits', async (t) => {
  const folder = tempFolder(t);
  const work = async () => {
    const file = path.join(folder, fs.readdirSync(folder)[0]);
    fs.utimesSync(file, 1, 1);
    await sleep(50);
    t.equal(await tryLock(folder), 'locked');
  };
  await withLock(folder, work, { abandonedAfter: 40 });
});

t.test('a holder that has lost its lock changes nothing more', async (t) => {
  const folder = tempFolder(t);
  const file = path.join(folder, 'file');
  await withLock(folder, () => {
    const [lock] = fs.readdirSync(folder);
    writeAtomically(file, 'old');
    fs.rmSync(path.join(folder, lock));
    t.throws(() => writeAtomically(file, 'new'), { code: 'locked', message: /lost its lock/ });
    t.throws(() => remove(file), { code: 'locked' });
  });
  t.same(fs.readdirSync(folder), ['file']);
  t.equal(fs.readFileSync(file, 'utf8'), 'old');
});

t.test(
  "a publisher's lock from an earlier container of this host clears as soon as a state folder's",
  async (t) => {
    const name = `.lock-${hash('sha256', hostname()).slice(0, 8)}-1-1-${'0'.repeat(20)}`;
    t.equal(await tryLock(lockedBy(t, name, 20_000), { abandonedAfter: undefined }), 'locked');
    t.equal(await tryLock(lockedBy(t, name, 40_000), { abandonedAfter: undefined }), 'taken');
  },
);
