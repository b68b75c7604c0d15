import type http from 'node:http';
import type { TLSSocket } from 'node:tls';
import type { AnyRequest } from './application.js';

// What a proxy makes of a message's target and fields (RFC 9110, 7; RFC 9112, 3.2; RFC 9113, 8.3).

const HOP_BY_HOP =
  /^(:.*|connection|keep-alive|proxy-(auth.*|connection)|te|transfer-encoding|upgrade|http2-settings)$/;

/** A client must not be able to tell the service where a request came from. Some services read `_` as `-`. */
const OURS_TO_SAY = /^(forwarded|x[-_]forwarded[-_].*|x[-_]real[-_]ip|client[-_]cert([-_]chain)?|host)$/;

const AUTHORITY = /^(\[[\w:.%]+\]|[\w.~%!$&'()*+;=-]+)(:\d*)?$/;

/** A request that the proxy answers itself. */
export class Unforwardable extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

type Message = Pick<http.IncomingMessage, 'headers' | 'httpVersion'>;

function listIn(value: string | string[] | undefined): string[] {
  return String(value ?? '')
    .toLowerCase()
    .split(/\s*,\s*/);
}

/** Of a message's headers or trailers. */
export function endToEnd({ headers }: Message, fields = headers): http.OutgoingHttpHeaders {
  const named = listIn(headers.connection);
  return Object.fromEntries(
    Object.entries(fields).filter(([name]) => !HOP_BY_HOP.test(name) && !named.includes(name)),
  );
}

export function fromClient(request: AnyRequest, fields = request.headers): http.OutgoingHttpHeaders {
  return Object.fromEntries(
    Object.entries(endToEnd(request, fields)).filter(([name]) => !OURS_TO_SAY.test(name)),
  );
}

export function via({ headers, httpVersion }: Message): { via: string } {
  return { via: [headers['via'] ?? [], `${httpVersion.replace('2.0', '2')} lrplus`].flat().join(', ') };
}

/** Only `chunked` is undone on the way in, so any other coding would arrive unlabelled. */
export function hasOtherCoding({ headers }: Message): boolean {
  return listIn(headers['transfer-encoding']).some((coding) => coding && coding !== 'chunked');
}

export function hasBody(request: AnyRequest): boolean {
  if ('stream' in request) return !request.stream.endAfterHeaders;
  return request.headers['transfer-encoding'] !== undefined || Number(request.headers['content-length']) > 0;
}

/** RFC 3986, 5.2.4. What some services read as `..` although it is none, such as `..%2f` and `..;`, is refused. */
function withoutDotSegments(path: string): string {
  const kept: string[] = [];
  const segments = path.split('/').slice(1);
  for (const [i, segment] of segments.entries()) {
    const plain = segment.replace(/%2e/gi, '.');
    if (plain === '..') kept.pop();
    if (plain === '.' || plain === '..') kept.push(...(i === segments.length - 1 ? [''] : []));
    else if (plain.split(/%2f|%5c|%3b|%00|[\\;#]/i).includes('..'))
      throw new Unforwardable(400, 'the path could lead out of the service');
    else kept.push(segment);
  }
  return `/${kept.join('/')}`;
}

/** The host that the client named, and the path at the service, which never leaves `prefix`. */
function targetOf(
  { url = '', method, headers, rawHeaders }: AnyRequest,
  prefix: string,
): { host: string | undefined; path: string } {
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

/** RFC 9110, 7.6.2. */
function hopsLeft({ method, headers }: AnyRequest): http.OutgoingHttpHeaders {
  const hops = String(headers['max-forwards']);
  if ((method !== 'TRACE' && method !== 'OPTIONS') || !/^\d{1,9}$/.test(hops)) return {};
  if (Number(hops) === 0)
    throw new Unforwardable(method === 'TRACE' ? 501 : 200, 'this proxy is the last hop');
  return { 'max-forwards': String(Number(hops) - 1) };
}

/** RFC 9440. */
function clientCertificate({ socket }: AnyRequest): http.OutgoingHttpHeaders {
  const raw =
    (socket as TLSSocket).authorized && ((socket as TLSSocket).getPeerCertificate() as { raw?: Buffer }).raw;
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
    ...(listIn(request.headers['te']).includes('trailers') && {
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
  // HTTP/2 can have both a length and trailers.
  if (headers['trailer']) delete headers['content-length'];
  if (hasBody(request) && !('content-length' in headers)) headers['transfer-encoding'] = 'chunked';
  return { path, headers };
}
