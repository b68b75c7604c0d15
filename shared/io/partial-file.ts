import fs from 'node:fs';
import path from 'node:path';
import type { PartialFile } from '../feed/source.js';
import { ifPossible, readFile, remove, withOpen } from './files.js';

const { O_CREAT, O_NOFOLLOW, O_NONBLOCK, O_WRONLY } = fs.constants;

/**
 * A partial download on disk. Several processes may fill it at once, because they all write the same bytes to the same
 * positions. It is never flushed, since its content is verified before use.
 */
export function partialFile(file: string): PartialFile {
  const discard = (): void => ifPossible(() => remove(file));
  return {
    discard,
    read(maxBytes) {
      const status = ifPossible(() => fs.lstatSync(file));
      const bytes = status?.isFile() ? ifPossible(() => readFile(file, maxBytes)) : undefined;
      if (status && !bytes) discard();
      return bytes ?? Buffer.alloc(0);
    },
    write(bytes, position) {
      ifPossible(() => {
        if (position === 0) fs.mkdirSync(path.dirname(file), { recursive: true });
        const flags = O_WRONLY | O_NOFOLLOW | O_NONBLOCK | (position === 0 ? O_CREAT : 0);
        withOpen(fs.openSync(file, flags), (descriptor) => {
          // If another process has started the file again, this write would leave a hole in it.
          if (fs.fstatSync(descriptor).size >= position)
            fs.writeSync(descriptor, bytes, 0, bytes.length, position);
        });
      });
    },
  };
}
