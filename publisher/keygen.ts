import fs from 'node:fs';
import path from 'node:path';
import { generatePublisherKey } from '../certs/files/publisher-key.js';
import { InputError } from '../shared/base/errors.js';
import { makeFolder, writeNew } from '../shared/io/files.js';

/** Writes a new key as `NAME.key` (mode 600, encrypted if there is a passphrase) and `NAME.pub`. Never overwrites. */
export function keygen(
  name: string,
  { passphrase }: { readonly passphrase?: string | undefined } = {},
): { privateKey: string; publicKey: string } {
  if (passphrase === '')
    throw new InputError('the passphrase is empty; give one, or leave the key unencrypted');
  const files = { privateKey: `${name}.key`, publicKey: `${name}.pub` };
  const existing = Object.values(files).find((file) => fs.existsSync(file));
  if (existing)
    throw new InputError(`${existing} already exists; clients may have pinned it, so choose another name`);
  const { privateKey, publicKey } = generatePublisherKey(passphrase);
  makeFolder(path.dirname(files.privateKey));
  writeNew(files.privateKey, privateKey, 0o600);
  writeNew(files.publicKey, publicKey);
  return files;
}
