import fs from 'node:fs';
import http from 'node:http';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';
import t from 'tap';
import { readFile } from '#shared/io/files.js';
import { download } from '#shared/io/http.js';
import { withLock } from '#shared/io/lock.js';
import { tempFolder } from '../../helpers/run.js';
import { listening } from '../../helpers/world.js';

async function fetchFrom(t, handler, options) {
  const port = await listening(t, http.createServer(handler));
  return download(new URL(`http://127.0.0.1:${port}/`), { maxBytes: 1000, ...options });
}

t.test('a download is attempted at most three times', async (t) => {
  let tries = 0;
  const { bytes } = await fetchFrom(t, (_, response) =>
    response.writeHead(++tries < 3 ? 503 : 200).end('ok'),
  );
  t.equal(String(bytes), 'ok');
  tries = 0;
  await t.rejects(
    fetchFrom(t, (request) => {
      tries++;
      request.destroy();
    }),
    { code: 'no-connection' },
  );
  t.equal(tries, 3);
  await t.rejects(
    fetchFrom(t, (_, response) => response.writeHead(403).end()),
    { message: /status 403/ },
  );
});

t.test('the size limit applies to the decompressed body', async (t) => {
  const bomb = gzipSync(Buffer.alloc(500_000));
  await t.rejects(
    fetchFrom(t, (_, response) => response.writeHead(200, { 'content-encoding': 'gzip' }).end(bomb)),
    { code: 'too-large' },
  );
});

t.test('a download below the minimum speed is aborted', async (t) => {
  const trickle = (_, response) => {
    const timer = setInterval(() => response.write('.'), 20);
    response.on('close', () => clearInterval(timer));
  };
  await t.rejects(fetchFrom(t, trickle, { timeout: 150 }), { code: 'no-connection', message: /stalled/ });
});

t.test('a file is read up to its limit, even if it reports no size', async (t) => {
  const file = path.join(tempFolder(t), 'file');
  fs.writeFileSync(file, '12345');
  t.equal(String(readFile(file, 5)), '12345');
  t.throws(() => readFile(file, 4), /larger than the limit/);
  t.throws(() => readFile('/dev/zero', 10_000), /larger than the limit/);
});

t.test('a lock has one holder at a time, and waiting for it times out', async (t) => {
  const folder = tempFolder(t);
  let inside = 0;
  let most = 0;
  const work = async () => {
    inside++;
    most = Math.max(most, inside);
    await sleep(5);
    inside--;
  };
  await Promise.all(Array.from({ length: 8 }, () => withLock(folder, work)));
  t.equal(most, 1);
  await withLock(folder, () => t.rejects(withLock(folder, work, { wait: 50 }), { code: 'locked' }));
  t.same(fs.readdirSync(folder), []);
});
