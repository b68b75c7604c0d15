import http from 'node:http';
import https from 'node:https';
import { isIP, type Socket } from 'node:net';
import { type Duplex, pipeline } from 'node:stream';
import { unbracketed } from '../../certs/path/host.js';
import { codeOf, InputError, toError } from '../../shared/base/errors.js';
import { SECOND } from '../../shared/base/limits.js';
import { parseHttpUrl } from '../../shared/io/http.js';
import type { AnyRequest, AnyResponse } from './application.js';
import {
  endToEnd,
  forwardedRequest,
  fromClient,
  hasBody,
  hasOtherCoding,
  Unforwardable,
  via,
} from './forwarding.js';
import { headOf, Reply } from './reply.js';

const tolerant = new WeakSet<Socket>();

/**
 * A service that refuses an upload answers and hangs up. Node would destroy the socket at the next write, with the
 * answer unread. Reading finds that the connection has ended soon enough.
 */
function readPastFailedWrites(socket: Socket): void {
  if (tolerant.has(socket)) return;
  tolerant.add(socket);
  const write = socket._write.bind(socket);
  const writev = socket._writev!.bind(socket);
  const excusing = (done: (error?: Error | null) => void) => (error?: Error | null) =>
    done(['EPIPE', 'ECONNRESET'].includes(codeOf(error) ?? '') ? null : error);
  socket._write = (chunk, encoding, done) => write(chunk, encoding, excusing(done));
  socket._writev = (chunks, done) => writev(chunks, excusing(done));
}

function refusalOf(error: unknown): Unforwardable {
  return error instanceof Unforwardable
    ? error
    : new Unforwardable(400, 'HTTP/1.1 cannot carry this request');
}

function statusFor(error: Error): number {
  return codeOf(error) === 'ETIMEDOUT' ? 504 : 502;
}

/** Passes requests to one HTTP service, streaming both ways. */
export class ReverseProxy {
  readonly #target: URL;
  readonly #transport: typeof http | typeof https;
  readonly #agent: http.Agent;
  readonly #timeout: number;
  readonly #onError: (error: Error) => void;

  /** A silent service is given up just before the client's connection would be, so that there is time for a 504. */
  constructor(target: string, idleTimeout: number, onError: (error: Error) => void) {
    this.#target = parseHttpUrl(target);
    if (this.#target.search || this.#target.hash)
      throw new InputError(
        `the address of the service at ${this.#target.host} must not have a query or fragment`,
      );
    this.#transport = this.#target.protocol === 'https:' ? https : http;
    this.#agent = new this.#transport.Agent({ keepAlive: true });
    this.#timeout = Math.ceil(idleTimeout - Math.min(idleTimeout / 10, SECOND));
    this.#onError = onError;
  }

  /** The address comes from the target alone, whatever the request's path or headers say. */
  #send(request: AnyRequest, extra: http.OutgoingHttpHeaders = {}): http.ClientRequest {
    const { path, headers } = forwardedRequest(request, this.#target);
    const address = unbracketed(this.#target.hostname);
    const upstream = this.#transport.request({
      agent: this.#agent,
      hostname: address,
      servername: isIP(address) ? '' : address,
      port: this.#target.port,
      method: request.method,
      path,
      headers: { ...headers, ...extra },
      timeout: this.#timeout,
    });
    return upstream.on('timeout', () =>
      upstream.destroy(Object.assign(new Error('the service timed out'), { code: 'ETIMEDOUT' })),
    );
  }

  /** Also for `checkContinue`: it is the service that asks for the body, or does not. */
  forward(request: AnyRequest, response: AnyResponse, mayRetry = true): void {
    const reply = new Reply(request, response);
    let upstream: http.ClientRequest;
    try {
      upstream = this.#send(request);
    } catch (error) {
      const { status, message } = refusalOf(error);
      return reply.fail(status, message);
    }
    let answer: http.IncomingMessage | undefined;
    let isOver = false;
    const guarded = (step: () => void): void => {
      try {
        step();
      } catch (error) {
        giveUp(toError(error));
      }
    };
    const giveUp = (error: Error): void => {
      if (isOver) return;
      isOver = true;
      upstream.destroy();
      this.#onError(error);
      reply.fail(statusFor(error));
    };
    response.once('close', () => {
      isOver = true;
      upstream.destroy();
    });
    upstream.on('error', (error) => {
      if (isOver || answer?.complete) return;
      // The service may close an idle connection just as it is reused.
      const replayable = /^(GET|HEAD)$/.test(request.method!) && !hasBody(request) && !reply.hasBegun;
      if (mayRetry && replayable && upstream.reusedSocket && codeOf(error) === 'ECONNRESET')
        this.forward(request, response, false);
      else giveUp(error);
    });
    upstream.on('information', (information) => guarded(() => reply.inform(information)));
    upstream.on(
      'upgrade',
      (_, socket) => (socket.destroy(), giveUp(new Error('the service switched protocols unasked'))),
    );
    upstream.on('response', (received) => {
      if (hasOtherCoding(received))
        return giveUp(new Error('the service used a transfer coding other than chunked'));
      answer = received;
      const relay = (): void => guarded(() => isOver || reply.relay(received));
      // A service that has said yes may still be reading.
      if (received.statusCode! < 300 || upstream.writableEnded) return relay();
      received.once('end', () => (reply.dropUpload(), upstream.destroy()));
      // By then a short refusal has been read to its end.
      setImmediate(relay);
    });
    if (!hasBody(request)) return void upstream.end();
    upstream.once('socket', readPastFailedWrites).once('close', () => reply.dropUpload());
    upstream.flushHeaders();
    request.pipe(upstream, { end: false });
    request.once('end', () =>
      guarded(() => {
        if (upstream.destroyed || !request.complete || request.aborted) return;
        upstream.addTrailers(fromClient(request, request.trailers));
        upstream.end();
      }),
    );
  }

  /** WebSocket and other HTTP/1.1 upgrades. */
  upgrade(request: http.IncomingMessage, socket: Duplex, head: Buffer): void {
    let answered = false;
    const refuse = (status: number): unknown =>
      answered
        ? socket.destroy()
        : socket.end(headOf(status, undefined, { connection: 'close', 'content-length': 0 })).resume();
    const answerWith = (answer: http.IncomingMessage, headers: http.OutgoingHttpHeaders): void => {
      answered = true;
      socket.write(
        headOf(answer.statusCode!, answer.statusMessage, { ...endToEnd(answer), ...via(answer), ...headers }),
      );
    };
    try {
      if (hasBody(request)) throw new Unforwardable(400, 'an upgrade has a body');
      const upstream = this.#send(request, { connection: 'upgrade', upgrade: request.headers.upgrade });
      socket.once('close', () => upstream.destroy());
      upstream.on('error', (error) => socket.destroyed || (this.#onError(error), refuse(statusFor(error))));
      upstream.on('response', (answer) => {
        answerWith(answer, { connection: 'close' });
        pipeline(answer, socket, () => {});
      });
      upstream.on('upgrade', (answer, service, first) => {
        answerWith(answer, { connection: 'upgrade', upgrade: answer.headers.upgrade });
        socket.write(first);
        service.write(head);
        service.once('timeout', () => service.destroy());
        pipeline(socket, service, socket, () => service.destroy());
      });
      upstream.end();
    } catch (error) {
      refuse(refusalOf(error).status);
    }
  }

  close(): void {
    this.#agent.destroy();
  }
}
