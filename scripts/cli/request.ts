import { once } from 'node:events';
import http from 'node:http';
import type { Readable } from 'node:stream';
import { connect } from '../../client/connect.js';
import { connectHttp2, type Http2Options } from '../../client/http/http2.js';
import { parseHttpsUrl } from '../../client/http/url.js';
import type { ConnectionVerdict } from '../../client/verify/verdict.js';
import { asFresh } from '../../shared/io/fresh-socket.js';

export interface HttpResponse {
  readonly status: number;
  readonly body: Readable;
  readonly verdict: ConnectionVerdict;
}

/** Sends a GET request. `onOpen` is called as soon as the connection is open, with a function that closes it. */
type Get = (
  address: string,
  options: Http2Options,
  onOpen: (close: (error?: Error) => void) => void,
) => Promise<HttpResponse>;

export const getOverHttp1: Get = async (address, options, onOpen) => {
  const { url, host, port } = parseHttpsUrl(address);
  const socket = await connect({ ...options, host, port, protocols: ['http/1.1'] });
  onOpen((error) => socket.destroy(error));
  const headers = { host: options.servername ?? url.host, accept: '*/*', 'user-agent': 'lrplus' };
  const request = http.get({
    path: url.pathname + url.search,
    headers,
    createConnection: () => asFresh(socket),
  });
  const [body] = (await once(request, 'response')) as [http.IncomingMessage];
  // Pass the real error on: Node would report a refusal in the middle of the body only as "aborted".
  request.on('error', (error) => body.destroy(error));
  return { status: body.statusCode!, body, verdict: socket.lrplus };
};

export const getOverHttp2: Get = async (address, options, onOpen) => {
  const { url } = parseHttpsUrl(address);
  const session = await connectHttp2(url, options);
  onOpen((error) => session.destroy(error));
  const headers = {
    ':path': url.pathname + url.search,
    ':authority': options.servername ?? url.host,
    'user-agent': 'lrplus',
  };
  const body = session.request(headers);
  const status = await new Promise<number>((resolve, reject) => {
    body.once('response', (response) => resolve(Number(response[':status'])));
    body.on('error', reject).once('close', () => reject(new Error('the HTTP/2 stream closed early')));
  });
  return { status, body, verdict: session.lrplus };
};
