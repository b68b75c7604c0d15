import type http from 'node:http';
import type { TLSSocket } from 'node:tls';
import type { AnyRequest } from './application.js';

// How the proxy rewrites the target and header fields of a message (RFC 9110, 7; RFC 9112, 3.2; RFC 9113, 8.3).

const HOP_BY_HOP =
  /^(:.*|connection|keep-alive|proxy-(auth.*|connection)|te|transfer-encoding|upgrade|http2-settings)$/;

/** Fields that only the proxy may set, so that a client cannot forge its identity. Some services read `_` as `-`. */
const SET_BY_PROXY = /^(forwarded|x[-_]forwarded[-_].*|x[-_]real[-_]ip|client[-_]cert([-_]chain)?|host)$/;

const AUTHORITY = /^(\[[\w:.%]+\]|[\w.~%!$&'()*+;=-]+)(:\d*)?$/;

/** Thrown for a request that the proxy does not forward, and answers itself with `status`. */
export class Unforwardable extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

type Message = Pick<http.IncomingMessage, 'headers' | 'httpVersion'>;

function splitList(value: string | string[] | undefined): string[] {
  return String(value ?? '')
    .toLowerCase()
    .split(/\s*,\s*/);
}

/** Returns a message's headers, or its trailers in `fields`, without the hop-by-hop fields (RFC 9110, 7.6.1). */
export function endToEnd({ headers }: Message, fields = headers): http.OutgoingHttpHeaders {
  const named = splitList(headers.connection);
  return Object.fromEntries(
    Object.entries(fields).filter(([name]) => !HOP_BY_HOP.test(name) && !named.includes(name)),
  );
}

/** Returns the headers or trailers of a client's request that may be passed to the service. */
export function fromClient(request: AnyRequest, fields = request.headers): http.OutgoingHttpHeaders {
  const entries = Object.entries(endToEnd(request, fields));
  return Object.fromEntries(entries.filter(([name]) => !SET_BY_PROXY.test(name)));
}

export function via({ headers, httpVersion }: Message): { via: string } {
  return { via: [headers['via'] ?? [], `${httpVersion.replace('2.0', '2')} lrplus`].flat().join(', ') };
}

/** Detects a transfer coding other than `chunked`. Node would not decode it, so the body would arrive garbled. */
export function hasOtherCoding({ headers }: Message): boolean {
  return splitList(headers['transfer-encoding']).some((coding) => coding && coding !== 'chunked');
}

export function hasBody(request: AnyRequest): boolean {
  if ('stream' in request) return !request.stream.endAfterHeaders;
  return request.headers['transfer-encoding'] !== undefined || Number(request.headers['content-length']) > 0;
}

/** Removes dot segments (RFC 3986, 5.2.4). Refuses `..%2f`, `..;` and the like, which some services read as `..`. */
function withoutDotSegments(path: string): string {
  const kept: string[] = [];
  const segments = path.split('/').slice(1);
  for (const [i, segment] of segments.entries()) {
    const plain = segment.replace(/%2e/gi, '.');
    if (plain === '..') kept.pop();
    if (plain === '.' || plain === '..') {
      if (i === segments.length - 1) kept.push('');
    } else if (plain.split(/%2f|%5c|%3b|%00|[\\;#]/i).includes('..'))
      throw new Unforwardable(400, 'the path contains a disguised ".." segment');
    else kept.push(segment);
  }
  return `/${kept.join('/')}`;
}

/** Returns the host that the client named, and the path to request from the service, which is always under `prefix`. */
function targetOf(request: AnyRequest, prefix: string): { host: string | undefined; path: string } {
  const { url = '', method, headers, rawHeaders } = request;
  const [, authority, rest = url] = /^https?:\/\/([^/?]*)(.*)$/is.exec(url) ?? [];
  const named = headers[':authority'] as string | undefined;
  const host = authority ?? named ?? (headers.host || undefined);
  const hostFields = rawHeaders.filter((name, i) => i % 2 === 0 && name.toLowerCase() === 'host');
  if (hostFields.length > 1 || (named && headers.host && named.toLowerCase() !== headers.host.toLowerCase()))
    throw new Unforwardable(400, 'the request names two hosts');
  if (host !== undefined && !AUTHORITY.test(host)) throw new Unforwardable(400, 'the host is not valid');

  if (method === 'OPTIONS' && (rest === '*' || rest === '')) return { host, path: '*' };
  if (authority === undefined && !rest.startsWith('/'))
    throw new Unforwardable(400, 'the request target is not a path');
  const [, path, query] = /^\/?([^?]*)(.*)$/s.exec(rest)!;
  return { host, path: prefix + (prefix ? withoutDotSegments(`/${path}`) : `/${path}`) + query };
}

/** Decrements `Max-Forwards`, and stops the request here if it is 0 (RFC 9110, 7.6.2). */
function hopsLeft({ method, headers }: AnyRequest): http.OutgoingHttpHeaders {
  const hops = String(headers['max-forwards']);
  if ((method !== 'TRACE' && method !== 'OPTIONS') || !/^\d{1,9}$/.test(hops)) return {};
  if (Number(hops) === 0)
    throw new Unforwardable(
      method === 'TRACE' ? 501 : 200,
      'Max-Forwards is 0, so this proxy is the last hop',
    );
  return { 'max-forwards': String(Number(hops) - 1) };
}

/** Returns the `Client-Cert` field (RFC 9440) if the client has a verified certificate. */
function clientCertificate(request: AnyRequest): http.OutgoingHttpHeaders {
  const socket = request.socket as TLSSocket;
  const raw = socket.authorized && (socket.getPeerCertificate() as { raw?: Buffer }).raw;
  return raw ? { 'client-cert': `:${raw.toString('base64')}:` } : {};
}

export function forwardedRequest(
  request: AnyRequest,
  service: URL,
): { path: string; headers: http.OutgoingHttpHeaders } {
  if (hasOtherCoding(request)) throw new Unforwardable(501, 'the transfer coding is not supported');
  const { host = service.host, path } = targetOf(request, service.pathname.replace(/\/$/, ''));
  const headers: http.OutgoingHttpHeaders = {
    ...fromClient(request),
    ...via(request),
    ...hopsLeft(request),
    ...clientCertificate(request),
    ...(splitList(request.headers['te']).includes('trailers') && {
      te: 'trailers',
      connection: 'te, keep-alive',
    }),
    host,
    'x-forwarded-for': request.socket.remoteAddress ?? 'unknown',
    'x-forwarded-host': host,
    'x-forwarded-proto': 'https',
  };
  if (!hasBody(request) || request.httpVersion === '1.0')
    for (const name of ['expect', 'trailer']) delete headers[name];
  // An HTTP/2 request can have both a length and trailers, but in HTTP/1.1 trailers need chunked coding.
  if (headers['trailer']) delete headers['content-length'];
  if (hasBody(request) && !('content-length' in headers)) headers['transfer-encoding'] = 'chunked';
  return { path, headers };
}
