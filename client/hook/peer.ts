import { OWN_DOWNLOAD } from '../../shared/io/own-download.js';
import { type ClientSocket, slotOf } from './internals.js';

/** Whom a program means to reach. */
export interface Peer {
  /** What the exempt list and reports go by. */
  readonly host: string;
  readonly port: number | undefined;
  /** The leaf must be valid for one of these. */
  readonly names: readonly string[];
  readonly isOwnDownload: boolean;
}

/** The name is the one that Node checks. With none given that is `localhost`; the peer's address serves too. */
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
