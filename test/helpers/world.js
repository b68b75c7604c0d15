import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect, verifyChain } from 'lrplus/client';
import { pemOf } from '#certs/certificate.js';
import { serveLocally } from '#scripts/lab/servers.js';
import { World } from '#scripts/lab/world.js';

// Tests connect only to loopback, so they must not use the machine's proxy.
process.env.no_proxy = '*';

/** Makes a temporary folder with the demo PKI and a publisher's key. It is removed when the test ends. */
export async function newWorld(t, algorithm) {
  const world = await World.create(algorithm);
  t.teardown(() => world.close());
  return world;
}

export async function publishedWorld(t) {
  const world = await newWorld(t);
  await world.publish();
  return world;
}

export async function listening(t, server, port) {
  const running = await serveLocally(server, port);
  t.teardown(running.close);
  return running.port;
}

export const ECHO = { onStream: (socket) => socket.pipe(socket) };

export const dial = (port, state, options) =>
  connect({ host: '127.0.0.1', port, servername: 'localhost', state, ...options });

export async function echo(socket, text = 'ping') {
  socket.write(text);
  return String((await once(socket, 'data'))[0]);
}

/** Resolves to `accepted`, or to the error code that `promise` rejects with. It closes a socket that `promise` opens. */
export function outcome(promise) {
  return promise.then(
    (result) => {
      result?.destroy?.();
      return 'accepted';
    },
    (error) => error.code ?? error.cause?.code ?? Promise.reject(error),
  );
}

/** Syncs a client of `view`, and returns its `outcome` for the demo leaf with all the intermediates. */
export async function verdictIn(world, view, now) {
  const state = await world.client(view, now && { now: () => now });
  return outcome(
    verifyChain({
      chain: pemOf([world.pki.certificates.leaf, ...world.pki.intermediates]),
      host: 'localhost',
      state,
    }),
  );
}

export async function until(condition, what = 'the condition') {
  for (let tries = 0; tries < 1500; tries++) {
    const value = await condition();
    if (value) return value;
    await sleep(20);
  }
  throw new Error(`gave up waiting for ${what}`);
}

export function thrown(work) {
  try {
    work();
  } catch (error) {
    return error;
  }
  return undefined;
}

/** Reads the whole page of `lrplus serve`, so that any session ticket has arrived, and returns the verdict. */
export async function visitPage(port, state, options) {
  const socket = await dial(port, state, options);
  socket.write('GET / HTTP/1.0\r\n\r\n');
  await once(socket.resume(), 'close');
  return socket.lrplus;
}

/** Drops the warnings about a publishing time in the future or after a long gap, which tests cause on purpose. */
export const withoutTimeWarnings = (warnings) =>
  warnings.filter((each) => !/ahead of the clock|days before this one/.test(each));
