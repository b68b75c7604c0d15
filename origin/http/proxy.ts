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

const patchedSockets = new WeakSet<Socket>();

/**
 * Ignores writes that fail because the service has closed the connection. A service that refuses an upload may answer
 * and close at once, and Node would then destroy the socket with the answer unread. The next read still sees the close.
 */
function ignoreFailedWrites(socket: Socket): void {
  if (patchedSockets.has(socket)) return;
  patchedSockets.add(socket);
  const write = socket._write.bind(socket);
  const writev = socket._writev!.bind(socket);
  const ignoringReset = (done: (error?: Error | null) => void) => (error?: Error | null) =>
    done(['EPIPE', 'ECONNRESET'].includes(codeOf(error) ?? '') ? null : error);
  socket._write = (chunk, encoding, done) => write(chunk, encoding, ignoringReset(done));
  socket._writev = (chunks, done) => writev(chunks, ignoringReset(done));
}

function refusalOf(error: unknown): Unforwardable {
  if (error instanceof Unforwardable) return error;
  return new Unforwardable(400, 'the request cannot be forwarded as HTTP/1.1');
}

function statusFor(error: Error): number {
  return codeOf(error) === 'ETIMEDOUT' ? 504 : 502;
}

/** Forwards requests to one HTTP service, and streams the bodies in both directions. */
export class ReverseProxy {
  readonly #target: URL;
  readonly #transport: typeof http | typeof https;
  readonly #agent: http.Agent;
  readonly #timeout: number;
  readonly #onError: (error: Error) => void;

  constructor(target: string, idleTimeout: number, onError: (error: Error) => void) {
    this.#target = parseHttpUrl(target);
    const { search, hash, host } = this.#target;
    if (search || hash)
      throw new InputError(`the address of the service at ${host} must not have a query or fragment`);
    this.#transport = this.#target.protocol === 'https:' ? https : http;
    this.#agent = new this.#transport.Agent({ keepAlive: true });
    // The service times out just before the client's idle connection would, which leaves time to send a 504.
    this.#timeout = Math.ceil(idleTimeout - Math.min(idleTimeout / 10, SECOND));
    this.#onError = onError;
  }

  /** Starts the request to the service. Nothing in the client's request can change the address that is connected to. */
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

  /** Handles `request` and also `checkContinue`, so that the service decides whether to send 100 Continue. */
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
    upstream.on('upgrade', (_, socket) => {
      socket.destroy();
      giveUp(new Error('the service switched protocols although no upgrade was requested'));
    });
    upstream.on('response', (received) => {
      if (hasOtherCoding(received))
        return giveUp(new Error('the service used a transfer coding other than chunked'));
      answer = received;
      const relay = (): void => guarded(() => isOver || reply.relay(received));
      // A service that answers with success may still be reading the upload, so the upload continues.
      if (received.statusCode! < 300 || upstream.writableEnded) return relay();
      received.once('end', () => {
        reply.dropUpload();
        upstream.destroy();
      });
      // After one turn of the event loop, a short error response is complete and can be sent in one piece.
      setImmediate(relay);
    });
    if (!hasBody(request)) return void upstream.end();
    upstream.once('socket', ignoreFailedWrites).once('close', () => reply.dropUpload());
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

  /** Forwards a WebSocket or other HTTP/1.1 upgrade. */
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
      if (hasBody(request)) throw new Unforwardable(400, 'an upgrade request must not have a body');
      const upstream = this.#send(request, { connection: 'upgrade', upgrade: request.headers.upgrade });
      socket.once('close', () => upstream.destroy());
      upstream.on('error', (error) => {
        if (socket.destroyed) return;
        this.#onError(error);
        refuse(statusFor(error));
      });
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
