import tls from 'node:tls';
import { parseHost } from '../../certs/path/host.js';
import { readOr } from '../../shared/base/errors.js';
import { OWN_DOWNLOAD } from '../../shared/io/own-download.js';
import { type ClientSocket, slotOf } from './internals.js';
import { isListed, type Settings } from './settings.js';

/**
 * The state of the program's own `checkServerIdentity`. Node ignores its result under `rejectUnauthorized: false`. It
 * is `trusted` with the name check if it is in force and the host is listed in `ownNameCheck`.
 */
export type OwnCheck = 'absent' | 'ignored' | 'unlisted' | 'trusted';

/** The server that a program is connecting to. */
export interface Peer {
  /** The name that is matched against the settings' lists and shown in reports. */
  readonly host: string;
  readonly port: number | undefined;
  /** The leaf must be valid for at least one of these names, unless the program's own check is trusted. */
  readonly names: readonly string[];
  readonly ownCheck: OwnCheck;
  /** The name to look for in `ownNameCheck`: `host` if that is a valid name, and otherwise the host that was dialled. */
  readonly listedAs: string;
  readonly offersPsk: boolean;
  readonly isOwnDownload: boolean;
  readonly isExempt: boolean;
}

/** Only `tls.connect` calls `checkServerIdentity`, so `options` is undefined for a socket from `new TLSSocket`. */
function ownCheckOf(options: tls.ConnectionOptions | undefined, listed: boolean): OwnCheck {
  const check = options?.checkServerIdentity;
  if (!check || check === tls.checkServerIdentity) return 'absent';
  if (options.rejectUnauthorized === false) return 'ignored';
  return listed ? 'trusted' : 'unlisted';
}

/** Takes the server's name from where Node does. With no name, `localhost` and the remote address are accepted. */
export function peerOf(socket: ClientSocket, { exempt, ownNameCheck }: Settings): Peer {
  const connectOptions = slotOf<tls.ConnectionOptions>(socket, 'connect-options');
  const given = connectOptions ?? socket._tlsOptions;
  const dialled = given.host || socket._host || socket._parent?._host;
  const name = given.servername || socket._handle?.getServername() || dialled;
  const address = name ? undefined : socket.remoteAddress;
  // Node does not check the type of `host` if the program supplies the socket.
  const host = `${name || address || 'localhost'}`;
  const isValid = readOr(undefined, () => parseHost(host)) !== undefined;
  const listedAs = isValid ? host : dialled || socket.remoteAddress || 'localhost';
  return {
    host,
    port: Number(given.port) || socket.remotePort,
    names: address ? ['localhost', address] : [host],
    ownCheck: ownCheckOf(connectOptions, isListed(ownNameCheck, listedAs)),
    listedAs,
    offersPsk: Boolean(socket._tlsOptions.pskCallback),
    isOwnDownload: OWN_DOWNLOAD in given,
    isExempt: isListed(exempt, host),
  };
}

/** Identifies the name check that a chain has passed, in the keys of caches. */
export function nameKeyOf({ names, ownCheck }: Peer): string {
  return `${ownCheck === 'trusted' ? 'unchecked' : 'checked'} ${names.join()} `;
}
