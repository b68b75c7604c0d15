import http from 'node:http';
import net from 'node:net';
import tls from 'node:tls';
import { listening, newWorld } from './world.js';
import * as x from './x509.js';

const NAMES = [x.dns('localhost'), x.dns('*.sites.example'), x.ip(127, 0, 0, 1)];

/**
 * Sets up a root that is not in Node's trust store, and a state folder that trusts it. Each `site()` gets its own CA,
 * so that it can be revoked without affecting other sites.
 */
export async function siteWorld(t) {
  const world = await newWorld(t);
  const owner = x.party('Sites Root');
  const root = x.ca(owner);
  const rootFile = world.write('root.pem', root.toPem());
  const cas = [];
  const publish = (revoked = []) =>
    world.publish({
      views: { v: rootFile },
      certs: cas.length > 0 ? [world.write('cas.pem', x.pem(cas))] : [],
      revoked: revoked.map((ca) => world.write('revoked.pem', ca.toPem())),
    });
  async function update(revoked) {
    await publish(revoked);
    return world.sync('v');
  }
  await update();

  async function site(names = NAMES) {
    const issuer = x.party(`CA ${cas.length}`);
    const server = x.party('server');
    const ca = x.ca(issuer, owner);
    const leaf = x.leaf(server, issuer, { names });
    cas.push(ca);
    await update();
    return {
      ca,
      leaf,
      tls: { key: server.key, cert: x.pem(leaf, ca) },
      revoke: () => update([ca]),
      revokeInFeed: () => publish([ca]),
    };
  }
  return { world, root, rootFile, site, folder: world.stateFolder('v') };
}

/** Makes a site whose root is in no view. */
export function untrustedSite() {
  const owner = x.party('Stranger');
  const server = x.party('server');
  const tlsOptions = { key: server.key, cert: x.pem(x.leaf(server, owner, { names: NAMES })) };
  return { root: x.ca(owner), tls: tlsOptions };
}

/** Starts a TLS echo server. The result's `text` has all the data that the server has received. */
export async function echoServer(t, options, onSocket) {
  const seen = { text: '', sockets: [] };
  const server = tls.createServer(options, (socket) => {
    seen.sockets.push(socket);
    onSocket?.(socket);
    socket
      .on('error', () => {})
      .on('data', (chunk) => {
        seen.text += chunk;
        socket.write(chunk);
      });
  });
  return Object.assign(seen, { server, port: await listening(t, server) });
}

/** Starts a CONNECT proxy that always connects to loopback, whatever host the client asks for. */
export async function connectProxy(t, server = http.createServer()) {
  const asked = [];
  server.on('connect', ({ url, headers }, socket, head) => {
    asked.push({ url, credentials: headers['proxy-authorization'] });
    socket.on('error', () => {});
    if (url.startsWith('forbidden.')) return void socket.end('HTTP/1.1 403 Forbidden\r\n\r\n');
    const upstream = net.connect(Number(url.split(':').at(-1)), '127.0.0.1', () => {
      socket.write('HTTP/1.1 200 OK\r\n\r\n');
      upstream.write(head);
      socket.pipe(upstream).pipe(socket);
    });
    upstream.on('error', () => socket.destroy());
    socket.on('close', () => upstream.destroy());
  });
  return { asked, port: await listening(t, server) };
}

/** Writes `text`, and resolves to the first reply, the socket's error code, or `closed`. */
export function say(socket, text = 'ping') {
  return new Promise((resolve) => {
    socket.once('data', (chunk) => resolve(String(chunk)));
    socket.on('error', (error) => resolve(error.code ?? error.message));
    socket.once('close', () => resolve('closed'));
    socket.write(text);
  });
}

export const sayOnce = (socket, text) => say(socket, text).finally(() => socket.destroy());
