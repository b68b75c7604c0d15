import { once } from 'node:events';
import { Duplex, PassThrough } from 'node:stream';
import tls from 'node:tls';

/** Returns a real ClientHello, captured from a TLS client on an in-memory stream. */
export async function captureHello() {
  const writable = new PassThrough();
  const client = tls.connect({
    socket: Duplex.from({ readable: new PassThrough(), writable }),
    servername: 'localhost',
    ALPNProtocols: ['lrplus/1+h2', 'h2'],
  });
  const [hello] = await once(writable, 'data');
  client.on('error', () => {}).destroy();
  return hello;
}
