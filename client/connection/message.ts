import type { Readable } from 'node:stream';
import { Rejection } from '../../shared/base/errors.js';
import { count } from '../../shared/base/text.js';
import { messageLength } from '../../shared/wire/message.js';

function incomplete(received: number, cause: string): Rejection {
  return received === 0
    ? new Rejection('no-selector', `the origin agreed to LR+ but sent no selector: ${cause}`)
    : new Rejection(
        'malformed-message',
        `the origin's LR+ message stops after ${count(received, 'byte')}: ${cause}`,
      );
}

/**
 * Takes the origin's message off the stream and not a byte more. It uses `read(n)`, because `data` with
 * `unshift` leaves a socket that HTTP/2 and agents cannot take over.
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
        for (let due = messageLength(message); due > message.length; due = messageLength(message)) {
          const piece = socket.read(due - message.length) as Buffer | null;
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
