import type { ClientHttp2Session } from 'node:http2';

/** Runs `recheck` before each request. An HTTP/2 session writes natively, so the socket's methods never see a write. */
export function beforeEachRequest(session: ClientHttp2Session, recheck: () => unknown): void {
  const request = session.request.bind(session);
  session.request = (...args) => {
    recheck();
    return request(...args);
  };
}
