import net from 'node:net';
import tls from 'node:tls';

/**
 * A `tls.connect` option that marks lrplus's own downloads. `lrplus/register` leaves these connections to Node's
 * ordinary verification, because a client with expired state could otherwise never download new state.
 */
export const OWN_DOWNLOAD = Symbol.for('lrplus.download');

// `lrplus/register` loads this file before the program runs, so these are saved before a library such as nock
// replaces them.
export const connectSocket = Reflect.get(net.Socket.prototype, 'connect') as (
  this: net.Socket,
  options: net.TcpNetConnectOpts,
) => net.Socket;
export const connectTls = tls.connect;
