import type { Readable } from 'node:stream';
import { Rejection } from '../../shared/base/errors.js';
import { count } from '../../shared/base/text.js';
import { messageLength } from '../../shared/wire/message.js';

function incomplete(received: number, cause: string): Rejection {
  if (received === 0)
    return new Rejection('no-selector', `the origin agreed to LR+ but sent no selector: ${cause}`);
  const problem = `the origin's LR+ message stops after ${count(received, 'byte')}`;
  return new Rejection('malformed-message', `${problem}: ${cause}`);
}

/**
 * Reads exactly the origin's LR+ message, and leaves the bytes after it in the stream. It uses `read(n)` because, after
 * a `data` listener and `unshift`, an HTTP/2 session or an HTTP agent can no longer take the socket over.
 */
export function readMessage(socket: Readable): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    let message: Buffer = Buffer.alloc(0);
    const stop = (): unknown => socket.off('readable', onReadable).off('end', onEnd).off('close', onEnd);
    const onEnd = (): void => {
      stop();
      const received = message.length + socket.readableLength;
      reject(incomplete(received, socket.errored?.message ?? 'it closed the connection'));
    };
    const onReadable = (): void => {
      try {
        for (let size = messageLength(message); size > message.length; size = messageLength(message)) {
          const piece = socket.read(size - message.length) as Buffer | null;
          if (!piece) return;
          message = Buffer.concat([message, piece]);
        }
        stop();
        resolve(message);
      } catch (error) {
        stop();
        reject(error);
      }
    };
    if (socket.destroyed) onEnd();
    else socket.on('readable', onReadable).on('end', onEnd).on('close', onEnd);
  });
}
