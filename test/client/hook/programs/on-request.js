import { once } from 'node:events';
import https from 'node:https';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { isMainThread, parentPort, Worker } from 'node:worker_threads';

// A long-running program. Each line of its input asks it to get a URL or to report its health, in the main thread or in
// a worker, and it answers with one line.

async function perform({ url, health }) {
  if (health) {
    const state = await (await import('lrplus/client')).registeredState();
    return { epoch: state.epoch, lastSync: state.lastSync, lastError: state.lastError?.message };
  }
  // A revocation may arrive after the response and before the connection has closed, which is an error of the request.
  const request = https.get(url, { agent: false }).on('error', () => {});
  const [response] = await once(request, 'response');
  return text(response);
}

const answer = (request) => perform(request).catch((error) => error.code);

const workers = {};

async function inWorker({ worker: name, ...request }) {
  const worker = (workers[name] ??= new Worker(new URL(import.meta.url)));
  worker.postMessage(request);
  return (await once(worker, 'message'))[0];
}

if (isMainThread) {
  for await (const line of createInterface({ input: process.stdin })) {
    const request = JSON.parse(line);
    console.log(JSON.stringify(await (request.worker ? inWorker(request) : answer(request))));
  }
  process.exit();
} else parentPort.on('message', async (request) => parentPort.postMessage(await answer(request)));
