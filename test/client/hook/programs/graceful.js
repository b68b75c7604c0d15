import fs from 'node:fs';
import https from 'node:https';
import { createInterface } from 'node:readline';
import gracefulFs from 'graceful-fs';

// For each line of input, this program makes one request on a new connection, and prints the body or the error's code.
// It patches `fs` with graceful-fs after the first request.

function get(url) {
  return new Promise((resolve) => {
    https
      .get(url, { agent: false }, (response) => response.setEncoding('utf8').once('data', resolve))
      .on('error', (error) => resolve(error.code));
  });
}

let isPatched = false;
for await (const url of createInterface({ input: process.stdin })) {
  const result = await get(url);
  if (!isPatched) gracefulFs.gracefulify(fs);
  isPatched = true;
  console.log(result);
}
