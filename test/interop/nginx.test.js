import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import t from 'tap';
import { connectHttp2, createDispatcher } from 'lrplus/client';
import { background, freePort, needs, serve, untilListening } from '../helpers/run.js';
import { dial, outcome, publishedWorld, until, visitPage } from '../helpers/world.js';

const STREAM_MODULE = '/usr/lib/nginx/modules/ngx_stream_module.so';

/** Runs nginx as a single process of the current user, configured by `block(port)`, and returns the port. */
async function nginx(t, world, block) {
  const port = await freePort();
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi']
    .map((kind) => `${kind}_temp_path temp;`)
    .join(' ');
  const module = fs.existsSync(STREAM_MODULE) ? `load_module ${STREAM_MODULE};` : '';
  const body = block(port).replace('http {', `http { ${temporary} access_log access.log;`);
  const config = world.write(
    'nginx.conf',
    `${module} daemon off; master_process off; pid nginx.pid; events {} ${body}`,
  );
  background(t, 'nginx', ['-p', world.folder, '-e', 'error.log', '-c', config]);
  await untilListening(port);
  return port;
}

t.test('a feed served by nginx', needs('nginx'), async (t) => {
  const world = await publishedWorld(t);
  const feed = `http://127.0.0.1:${await nginx(t, world, (port) => `http { server { listen 127.0.0.1:${port}; root ${world.folder}; } }`)}/feed`;
  const sync = () => world.sync('alpha', 'alpha', feed);
  t.equal((await sync()).via, 'checkpoint');
  t.has(await sync(), { via: 'none', bytes: 0 });
  await until(
    () => /head\.json HTTP\/1\.1" 304/.test(fs.readFileSync(world.path('access.log'), 'utf8')),
    'a conditional request',
  );
  for (let epoch = 2; epoch < 6; epoch++) {
    await world.publish({ views: { alpha: world.files.views.alpha } });
    t.has(await sync(), { via: 'delta', epoch });
  }
  await world.publish();
  await world.publish();
  t.has(await sync(), { via: 'range', epoch: 7 });
  t.equal(
    (await world.origin({ onStream: () => {} }, { feed })).origin.profiles.length,
    4,
    'an origin finds every view',
  );
});

t.test('derived mode against nginx', needs('nginx'), async (t) => {
  const world = await publishedWorld(t);
  const chain = world.write(
    'chain.pem',
    fs.readFileSync(world.files.leaf) + fs.readFileSync(world.files.intermediates),
  );
  const tls = `ssl_protocols TLSv1.3; ssl_certificate ${chain}; ssl_certificate_key ${world.files.key};`;
  const port = await nginx(
    t,
    world,
    (free) => `http { server { listen 127.0.0.1:${free} ssl http2; ${tls} return 200 $server_protocol; } }`,
  );
  const url = `https://127.0.0.1:${port}/`;
  const state = await world.client('beta');
  const get = async (options) => {
    const dispatcher = createDispatcher({ state, ...options });
    return fetch(url, { dispatcher })
      .then((response) => response.text())
      .finally(() => dispatcher.destroy());
  };
  t.same(
    [
      await get({ mode: 'derived' }),
      await get({ mode: 'derived', http2: true }),
      await get({ fallback: 'derived' }),
    ],
    ['HTTP/1.1', 'HTTP/2.0', 'HTTP/1.1'],
  );
  t.same(
    [
      await outcome(get({})),
      await outcome(dial(port, state)),
      await outcome(dial(port, state, { fallback: 'derived' })),
    ],
    ['no-selector', 'no-selector', 'accepted'],
  );
  await world.publish({ revoked: [world.files.crossB] });
  await state.sync({ feed: world.feed });
  t.equal(await outcome(connectHttp2(url, { state, mode: 'derived' })), 'revoked');
});

t.test("two origins behind nginx's stream proxy", needs('nginx'), async (t) => {
  const world = await publishedWorld(t);
  const secret = world.write('secret', randomBytes(32));
  const origins = await Promise.all([1, 2].map(() => serve(t, world, '--ticket-secret-file', secret)));
  const servers = origins.map(({ port }) => `server 127.0.0.1:${port};`).join(' ');
  const port = await nginx(
    t,
    world,
    (free) =>
      `stream { upstream origins { ${servers} } server { listen 127.0.0.1:${free}; proxy_pass origins; } }`,
  );
  const state = await world.client('alpha');
  const visit = async (mode) => (await visitPage(port, state, { mode, resume: true })).resumed;
  for (const mode of ['hint', 'catalog'])
    t.same(
      [await visit(mode), await visit(mode), await visit(mode)],
      [false, true, true],
      'each origin resumes the sessions of the other',
    );
  await until(
    () => origins.every(({ events }) => events.some(({ event }) => event === 'connection')),
    'both to serve',
  );
  origins[0].child.kill();
  await origins[0].exited;
  t.same([await visit('hint'), await visit('hint')], [true, true]);
});
