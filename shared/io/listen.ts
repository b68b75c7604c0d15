import { once } from 'node:events';
import type { AddressInfo, Server } from 'node:net';
import { InputError, messageOf } from '../base/errors.js';

/** Starts `server` and resolves to the port that it bound. With port 0, the system picks a free port. */
export async function listen(server: Server, port = 0, host = '127.0.0.1'): Promise<number> {
  try {
    await once(server.listen(port, host), 'listening');
  } catch (error) {
    throw new InputError(`cannot listen on ${host} port ${port}: ${messageOf(error)}`, 'bad-input', {
      cause: error,
    });
  }
  return (server.address() as AddressInfo).port;
}
