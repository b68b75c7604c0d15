import { once } from 'node:events';
import net, { type Socket, type TcpNetConnectOpts } from 'node:net';
import { toError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { connectSocket } from './own-download.js';
import { clearInterval, setInterval, sleep } from './timers.js';

/** The resources that are sure to keep a thread alive. Node also lists pipes and terminals, even when they are idle. */
const LASTING = new Set([
  'Timeout',
  'Immediate',
  'TCPServerWrap',
  'TCPSocketWrap',
  'ProcessWrap',
  'MessagePort',
]);

const GAVE_WAY = new Error('the program seems to be done');

interface Unmocked {
  run?(connect: () => Socket): Socket;
}

function seemsDone(): boolean {
  return !process.getActiveResourcesInfo().some((resource) => LASTING.has(resource));
}

/** Destroys `socket` when `signal` aborts. */
export function closedBy<T extends Socket>(signal: AbortSignal, socket: T): T {
  const abort = (): void => void socket.destroy(toError(signal.reason));
  signal.addEventListener('abort', abort, { once: true });
  socket.once('close', () => signal.removeEventListener('abort', abort));
  // The HTTP request reports socket errors. This listener keeps an error after the request from crashing the process.
  return socket.on('error', () => {});
}

function start(options: TcpNetConnectOpts, signal: AbortSignal): Socket {
  signal.throwIfAborted();
  const connect = (): Socket => connectSocket.call(closedBy(signal, new net.Socket(options)), options);
  // If nock 15 or MSW was loaded before lrplus, the saved function is theirs. They leave alone a connection made this way.
  const mocks = Reflect.get(globalThis, '__MSW_INTERNAL_CONNECTION_CONTEXT') as Unmocked | undefined;
  return mocks?.run?.(connect) ?? connect();
}

/** Opens a TCP connection, which stays open until `signal` aborts. */
export async function connectTcp(options: TcpNetConnectOpts, signal: AbortSignal): Promise<Socket> {
  const socket = start(options, signal);
  await once(socket, 'connect');
  return socket;
}

/** Returns undefined if it gave up, because the program had seemed to be done for `patience` milliseconds. */
async function tryInBackground(
  options: TcpNetConnectOpts,
  signal: AbortSignal,
  patience: number,
): Promise<Socket | undefined> {
  const socket = start(options, signal).unref();
  // A name lookup cannot be cancelled, so giving up during one would gain nothing.
  let isResolved = net.isIP(options.host!) !== 0;
  socket.once('lookup', () => (isResolved = true));
  let doneFor = 0;
  const timer = setInterval(() => {
    // Node makes a new handle for each of a host's addresses, and forgets that the last one was unreferenced.
    socket.unref();
    doneFor = isResolved && seemsDone() ? doneFor + LIMITS.backgroundCheck : 0;
    if (doneFor >= patience) socket.destroy(GAVE_WAY);
  }, LIMITS.backgroundCheck).unref();
  try {
    await once(socket, 'connect');
    return socket.unref();
  } catch (error) {
    if (error === GAVE_WAY) return undefined;
    throw error;
  } finally {
    clearInterval(timer);
  }
}

/**
 * Like `connectTcp`, but lets the process exit. A pending connect keeps the event loop alive even if its socket is
 * unreferenced, so it is cancelled when the program seems to be done. If the program goes on after all, the next try
 * is given longer.
 */
export async function connectInBackground(options: TcpNetConnectOpts, signal: AbortSignal): Promise<Socket> {
  for (
    let patience: number = LIMITS.backgroundCheck;
    ;
    patience = Math.min(2 * patience, LIMITS.backgroundConnect)
  ) {
    const socket = await tryInBackground(options, signal, patience);
    if (socket) return socket;
    // Two downloads that took turns at connecting would keep each other alive.
    do await sleep(LIMITS.backgroundCheck, undefined, { ref: false, signal });
    while (seemsDone() && process.getActiveResourcesInfo().includes('ConnectWrap'));
  }
}
