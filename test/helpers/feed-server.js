import fs from 'node:fs';
import http from 'node:http';
import path from 'node:path';
import { listening } from './world.js';

/**
 * Serves a feed's folder on loopback, and records each request in `requests`. Set `interfere` to a function that takes
 * a file's path, and returns an HTTP status, `hang` to leave the request unanswered, or nothing to serve the file.
 */
export async function feedServer(t, folder) {
  const served = { folder, requests: [], interfere: () => undefined };
  const server = http.createServer(async ({ url }, response) => {
    const [file] = url.split('?');
    served.requests.push(file);
    const instead = await Promise.resolve(served.interfere(file));
    if (instead === 'hang') return;
    if (instead) return void response.writeHead(instead).end();
    fs.readFile(path.join(served.folder, file), (error, bytes) =>
      response.writeHead(error ? 404 : 200).end(bytes),
    );
  });
  return Object.assign(served, { url: `http://127.0.0.1:${await listening(t, server)}/` });
}
