import http from 'node:http';
import { listening } from './world.js';

const PATHS = [
  ['onecrl', /^\/v1\/buckets\/security-state\/collections\/onecrl\/changeset\?_expected=\d+$/],
  [
    'certdata',
    /^\/mozilla-firefox\/firefox\/refs\/heads\/release\/security\/nss\/lib\/ckfw\/builtins\/certdata\.txt$/,
  ],
  ['records', /^\/ccadb\/AllCertificateRecordsCSVFormatV5$/],
];

/**
 * Starts a local mock of the services that `fetch-sources` downloads from. `answer(name)` is called with `onecrl`,
 * `certdata`, `records`, a year, or any other path, and returns a body or `{ status, headers, body }`.
 */
export async function startMirror(t, answer) {
  const requests = [];
  const server = http.createServer(({ url, headers }, response) => {
    const name =
      PATHS.find(([, path]) => path.test(url))?.[0] ?? /NotBeforeYear=(\d+)$/.exec(url)?.[1] ?? url;
    requests.push({ name, headers });
    const given = answer(name) ?? { status: 404 };
    const { status = 200, body, ...more } = typeof given === 'string' ? { body: given } : given;
    response.writeHead(status, more.headers).end(body);
  });
  return { url: `http://127.0.0.1:${await listening(t, server)}`, requests };
}
