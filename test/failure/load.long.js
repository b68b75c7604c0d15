import net from 'node:net';
import { text } from 'node:stream/consumers';
import fc from 'fast-check';
import t from 'tap';
import { inParallel } from '#scripts/tools/bench/harness.js';
import { serve } from '../helpers/run.js';
import { captureHello } from '../helpers/hello.js';
import { dial, publishedWorld, until } from '../helpers/world.js';

t.test('the origin serves good clients while other clients stall or send garbage', async (t) => {
  const world = await publishedWorld(t);
  const origin = await serve(t, world, '--handshake-timeout', '3s', '--idle-timeout', '3s', '--quiet');
  const state = await world.client('alpha');
  const hello = await captureHello();
  const garbage = fc.sample(fc.uint8Array({ minLength: 1, maxLength: 600, size: 'max' }), {
    seed: 4,
    numRuns: 50,
  });
  const open = new Set();
  const hold = (socket) => {
    open.add(socket);
    socket.on('error', () => {}).on('close', () => open.delete(socket));
    return socket.resume();
  };
  const raw = (bytes) => hold(net.connect(origin.port, '127.0.0.1')).write(bytes);
  const badClients = [
    () => raw(''),
    (i) => raw(garbage[i % 50]),
    (i) => raw(hello.subarray(0, i % hello.length)),
    () => raw(hello),
    (i) => raw(Buffer.concat([hello, garbage[i % 50]])),
    (i) => raw(hello.with(i % hello.length, 0xff)),
    () => raw('GET / HTTP/1.1\r\n\r\n'),
    () => {
      const socket = hold(net.connect(origin.port, '127.0.0.1'));
      socket.write(hello, () => socket.resetAndDestroy());
    },
    async (i) => hold(await dial(origin.port, state, { protocols: ['h2'] })).write(garbage[i % 50]),
    async () => hold(await dial(origin.port, state, { protocols: ['http/1.1'] })).write('GET / HT'),
    async () => (await dial(origin.port, state, { protocols: ['h2'], early: true })).destroy(),
  ];

  let served = 0;
  await inParallel(440, 8, async (i) => {
    await badClients[i % badClients.length](i);
    const socket = await dial(origin.port, state, { mode: ['hint', 'catalog', 'derived'][i % 3] });
    socket.write('GET / HTTP/1.1\r\nhost: localhost\r\nconnection: close\r\n\r\n');
    if ((await text(socket)).startsWith('HTTP/1.1 200')) served++;
  });
  await until(() => open.size === 0, 'the origin to drop the stalled clients');
  t.same([served, origin.child.exitCode], [440, null]);
});
