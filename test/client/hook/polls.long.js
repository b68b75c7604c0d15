import t from 'tap';
import { followedWorld, REGISTER, startProgram } from '../../helpers/protected.js';
import { ROOT, run } from '../../helpers/run.js';
import { until } from '../../helpers/world.js';

const GET = `const get = () => new Promise((resolve) => {
  https.get(process.env.URL, { agent: false }, (r) => resolve(r.resume().statusCode)).on('error', (e) => resolve(e.code));
});`;

async function setUp(t) {
  const setting = await followedWorld(t);
  await setting.publish({ day: -0.01 });
  const env = { ...setting.env, LRPLUS_INTERVAL: '20ms' };
  const node = (flags, code) => run(process.execPath, [...flags, '-e', GET + code], { cwd: ROOT, env });
  return { ...setting, env, node };
}

t.test('a program that mocks its timers goes on following the feed', async (t) => {
  const { feed, ca, publish, node } = await setUp(t);
  const finished = node(
    REGISTER,
    `const pause = util.promisify(setTimeout);
    setTimeout(process.exit, 20_000, 1).unref();
    require('node:test').mock.timers.enable({ apis: ['setTimeout', 'setInterval', 'setImmediate'] });
    require('module').syncBuiltinESMExports();
    (async () => {
      while ((await get()) === 200) await pause(20);
      console.log(await get());
    })();`,
  );
  await Promise.race([finished, until(() => feed.requests.length > 8)]);
  await publish({ revoked: [ca] });
  t.match(await finished, { status: 0, stdout: /^revoked\n/ });
});

t.test('a clock that was mocked during the first connection is not kept', async (t) => {
  const { node } = await setUp(t);
  const code = `const { now } = Date; Date.now = () => 0;
    get().then(() => ((Date.now = now), get())).then(console.log)`;
  t.has(await node(REGISTER, code), { stdout: '200\n' });
});

t.test("a warning reaches the program's listener, whatever its name, and is printed once", async (t) => {
  const { node } = await setUp(t);
  const code = `process.on('warning', function onWarning({ name }) { console.log(name) }); get()`;
  const withFileAsCache = [
    '--import',
    'data:text/javascript,process.env.LRPLUS_STATE=process.env.LRPLUS_PUBLISHER',
  ];
  t.match(await node([...withFileAsCache, ...REGISTER], code), {
    stdout: 'LrplusWarning\n',
    stderr: /^lrplus: warning: .*\n$/,
  });
});

t.test('the log never ends with a recovery while the state is out of date, and stays short', async (t) => {
  const { env, feed } = await setUp(t);
  const program = startProgram(t, env);
  t.equal(await program.ask({ url: env.URL }), 'served');
  for (let changes = 0; changes < 9; changes++) {
    const isDown = changes % 2 === 0;
    feed.interfere = () => isDown && 403;
    await until(async () => Boolean((await program.ask({ health: true })).lastError) === isDown);
  }
  const lines = program.stderr.trim().split('\n');
  t.same(
    lines.map((line) => /not be refreshed|current again/.exec(line)?.[0]),
    ['not be refreshed', 'current again', 'not be refreshed', 'current again', 'not be refreshed'],
  );
});

t.test("register follows a feed that it is given, whatever becomes of the program's own polls", async (t) => {
  const { node } = await setUp(t);
  const code = `const { openState, register } = require('lrplus/client');
    const { LRPLUS_FEED: feed, LRPLUS_PUBLISHER: publisher } = process.env;
    const own = new AbortController();
    openState({ feed, publisher, view: 'v', signal: own.signal }).then(async (state) => {
      register({ state, feed, interval: 20 });
      await get();
      own.abort();
      const stopped = Date.now();
      for (let tries = 0; tries < 200 && state.lastSync <= stopped; tries++) await util.promisify(setTimeout)(20);
      console.log(state.lastSync > stopped);
    })`;
  t.has(await node([], code), { stdout: 'true\n' });
});
