import { OWN_DOWNLOAD } from '../../shared/io/own-download.js';
import { type ClientSocket, slotOf } from './internals.js';

/** The server that a program is connecting to. */
export interface Peer {
  /** The name that is matched against the exempt list and shown in reports. */
  readonly host: string;
  readonly port: number | undefined;
  /** The leaf must be valid for at least one of these names. */
  readonly names: readonly string[];
  readonly isOwnDownload: boolean;
}

/** Takes the server's name from where Node does. With no name, `localhost` and the remote address are accepted. */
export function peerOf(socket: ClientSocket): Peer {
  const given = slotOf<ClientSocket['_tlsOptions']>(socket, 'connect-options') ?? socket._tlsOptions;
  const name =
    given.servername ||
    socket._handle?.getServername() ||
    given.host ||
    socket._host ||
    socket._parent?._host;
  const address = name ? undefined : socket.remoteAddress;
  return {
    host: name || address || 'localhost',
    port: Number(given.port) || socket.remotePort,
    names: address ? ['localhost', address] : [name || 'localhost'],
    isOwnDownload: OWN_DOWNLOAD in given,
  };
}
