import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import http from 'node:http';
import path from 'node:path';
import { gzipSync } from 'node:zlib';
import t from 'tap';
import { attachmentFileName } from '#shared/attachments/attachment.js';
import { LEAF_STATUS_FILES as KIND } from '#shared/attachments/leaf-status.js';
import { fetchAttachment } from '#shared/feed/fetch-attachment.js';
import { FeedReader } from '#shared/feed/reader.js';
import { openFeed } from '#shared/io/feed-source.js';
import { PartFolder } from '#shared/io/part-folder.js';
import { describeLeafFile, encodeListing, LEAF_STATUS } from '#shared/leaves/listing.js';
import { tempFolder } from '../../helpers/run.js';
import { listening, until } from '../../helpers/world.js';

const LARGE = randomBytes(100_000);

function sendRange(response, body, from, headers) {
  const range = `bytes ${from}-${body.length - 1}/${body.length}`;
  response.writeHead(206, { 'content-range': range, ...headers }).end(body.subarray(from));
}

function honourRange(response, body, from) {
  if (from) sendRange(response, body, from);
  else response.end(body);
}

/** Serves leaf status with one small file and `large`. `feed.answer` sends the large file. */
async function serveParts(t, large = LARGE, folder = path.join(tempFolder(t), 'leaves')) {
  const contents = [Buffer.from('small'), large];
  const files = contents.map(describeLeafFile);
  const listing = encodeListing([
    { name: 'leaf-a', label: 'a', kind: 'list', issuers: [], files, lifted: [] },
  ]);
  const state = { snapshot: { sources: new Map([[LEAF_STATUS, { evidence: KIND.digestOf(listing) }]]) } };
  const server = http.createServer(({ url, headers }, response) => {
    const body = [listing, ...contents].find((each) =>
      url.endsWith(attachmentFileName(KIND, KIND.digestOf(each))),
    );
    const from = Number(/\d+/.exec(headers.range) ?? 0);
    feed.asked.push(body === large ? from : 'other');
    if (body === large) feed.answer(response, body, from);
    else response.end(body);
  });
  const address = `http://127.0.0.1:${await listening(t, server)}/`;
  const keep = new PartFolder(folder, KIND);
  const feed = {
    folder,
    keep,
    asked: [],
    answer: honourRange,
    partial: `${keep.pathOf(files[1].digest)}.partial`,
    fetch({ signal, ...options } = {}) {
      feed.reader = new FeedReader(openFeed(address, { signal }), { view: 'v' });
      return fetchAttachment(feed.reader, KIND, state, { keep, ...options });
    },
    /** Fetches the parts, and returns the offsets at which the large file was asked for. */
    async offsets() {
      t.ok((await feed.fetch()).get(files[1].digest).equals(large));
      return feed.asked.splice(0).filter(Number.isInteger);
    },
  };
  fs.mkdirSync(folder, { recursive: true });
  return feed;
}

t.test('an interrupted fetch keeps its parts, and the next continues inside the large one', async (t) => {
  const feed = await serveParts(t);
  const controller = new AbortController();
  feed.answer = (response, body) => response.write(body.subarray(0, 30_000));
  const first = feed.fetch({ signal: controller.signal });
  await until(() => fs.statSync(feed.partial, { throwIfNoEntry: false })?.size === 30_000);
  controller.abort();
  await t.rejects(first);

  let downloads = 0;
  const onDownload = () => downloads++;
  feed.answer = honourRange;
  await feed.fetch({ onDownload });
  t.equal(feed.reader.bytes, 70_000);
  const parts = await feed.fetch({ onDownload });
  t.same(feed.asked, ['other', 'other', 0, 30_000]);
  t.equal(downloads, 1);

  fs.writeFileSync(path.join(feed.folder, 'leaves-0000000000000000.lrp.partial'), '');
  feed.keep.stage(parts);
  feed.keep.prune(parts);
  t.same(
    fs.readdirSync(feed.folder).map((name) => path.extname(name)),
    ['.lrp', '.lrp', '.lrp'],
  );
});

t.test('a broken connection is continued by the next attempt', async (t) => {
  const feed = await serveParts(t);
  feed.answer = (response, body, from) =>
    from
      ? sendRange(response, body, from)
      : response.write(body.subarray(0, 1000), () => response.socket.end());
  t.same(await feed.offsets(), [0, 1000]);
});

t.test('a server that does not send the range still gives the whole file', async (t) => {
  const gzip = { 'content-encoding': 'gzip' };
  for (const [what, answer, offsets] of [
    ['it ignores the range', (response, body) => response.end(body), [500]],
    ['it compresses the file', (response, body) => response.writeHead(200, gzip).end(gzipSync(body)), [500]],
    ['it compresses the range', (response, body) => sendRange(response, gzipSync(body), 500, gzip), [500, 0]],
    ['it sends another range', (response, body) => sendRange(response, body, 400), [500, 0]],
    ['it answers 416', (response) => response.writeHead(416).end(), [500, 0]],
  ]) {
    const feed = await serveParts(t);
    fs.writeFileSync(feed.partial, LARGE.subarray(0, 500));
    feed.answer = (response, body, from) => (from ? answer(response, body) : response.end(body));
    t.same(await feed.offsets(), offsets, what);
  }
});

t.test('a damaged or forged partial file is discarded', async (t) => {
  const other = path.join(tempFolder(t), 'other');
  fs.writeFileSync(other, 'untouched');
  for (const [what, forge, offsets] of [
    ['wrong bytes', (file) => fs.writeFileSync(file, 'wrong'), [5, 0]],
    ['wrong bytes of the right length', (file) => fs.writeFileSync(file, Buffer.alloc(LARGE.length)), [0]],
    ['too many bytes', (file) => fs.writeFileSync(file, Buffer.concat([LARGE, LARGE])), [0]],
    ['a folder', (file) => fs.mkdirSync(file), [0]],
    ['a link', (file) => fs.symlinkSync(other, file), [0]],
  ]) {
    const feed = await serveParts(t);
    forge(feed.partial);
    t.same(await feed.offsets(), offsets, what);
    t.same(await feed.offsets(), []);
  }
  t.equal(fs.readFileSync(other, 'utf8'), 'untouched');
});

t.test('the size limit counts the bytes that were kept, and a refused file is not kept', async (t) => {
  const feed = await serveParts(t);
  fs.writeFileSync(feed.partial, LARGE.subarray(0, 500));
  feed.answer = (response, body, from) => honourRange(response, Buffer.concat([body, Buffer.alloc(1)]), from);
  await t.rejects(feed.fetch(), { code: 'too-large' });
  t.notOk(fs.existsSync(feed.partial));
});

t.test('fetches succeed side by side, while the folder is pruned, and if it cannot be written', async (t) => {
  const feed = await serveParts(t);
  await Promise.all([feed.offsets(), feed.offsets(), feed.offsets()]);
  fs.truncateSync(feed.partial, 500);
  feed.answer = (...values) => {
    feed.keep.prune(undefined);
    honourRange(...values);
  };
  t.same(await feed.offsets(), [500]);
  feed.answer = honourRange;
  fs.rmSync(feed.folder, { recursive: true });
  fs.writeFileSync(feed.folder, '');
  t.same(await feed.offsets(), [0]);
});

t.test('fetches that are never installed leave the parts of only one state', async (t) => {
  const first = await serveParts(t);
  const installed = Buffer.from('installed');
  first.keep.stage(new Map([[KIND.digestOf(installed), installed]]));
  await first.fetch();
  const second = await serveParts(t, randomBytes(1000), first.folder);
  await second.fetch();
  t.same(second.asked, ['other', 0], 'a part that both states have is not fetched again');
  t.equal(fs.readdirSync(first.folder).length, 4);
  t.ok(first.keep.get({ digest: KIND.digestOf(installed) }));
});
