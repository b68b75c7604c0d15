import { execFile, execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import os from 'node:os';
import path from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import processOnSpawn from 'process-on-spawn';
import { until } from './world.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const commandIn = (root) => path.join(root, 'dist/scripts/lrplus.js');
export const COMMAND = commandIn(ROOT);
export const DATA = path.resolve(ROOT, process.env.LRPLUS_DATA ?? '../shared/data');

// tap injects its loader into every child process, whatever `env` says. That triples the command's start-up time, and
// is not how users run it.
processOnSpawn.removeAllListeners();
delete process.env.NODE_OPTIONS;

/** Returns tap options that skip a test if something outside the project is missing. In CI it throws instead. */
export function needing(present, what) {
  if (!present && process.env.CI) throw new Error(`CI needs ${what}`);
  return present ? {} : { skip: `needs ${what}` };
}

export const needsData = () =>
  needing(fs.existsSync(path.join(DATA, 'reference-figures.json')), `the real data in ${DATA}`);

export function needs(...programs) {
  const missing = programs.filter((program) => spawnSync('sh', ['-c', `command -v ${program}`]).status !== 0);
  return needing(missing.length === 0, missing.join(' and '));
}

export const readData = (file) => JSON.parse(fs.readFileSync(path.join(DATA, file), 'utf8'));

export function tempFolder(t) {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'lrplus-test-'));
  t.teardown(() => fs.rmSync(folder, { recursive: true, force: true, maxRetries: 3 }));
  return folder;
}

export function run(program, args, { input, ...options } = {}) {
  return new Promise((resolve) => {
    const child = execFile(
      program,
      args.map(String),
      { timeout: 300_000, maxBuffer: 1e8, ...options },
      (error, stdout, stderr) =>
        resolve({ status: error ? (error.code ?? error.signal) : 0, stdout, stderr }),
    );
    child.stdin.on('error', () => {}).end(input);
  });
}

/** Runs a program that must not fail, and returns its output. */
export async function succeed(cwd, program, ...args) {
  const { status, stdout, stderr } = await run(program, args, { cwd });
  if (status !== 0) throw new Error(`${program} ${args.join(' ')} failed:\n${stdout}${stderr}`);
  return stdout;
}

export const lrplus = (args, { command = COMMAND, ...options } = {}) =>
  run(process.execPath, [command, ...args], options);

export async function lrplusJson(args, options) {
  const result = await lrplus([...args, '--json'], options);
  return { ...result, json: JSON.parse(result.stdout) };
}

export const openssl = (cwd, line, ...more) =>
  execFileSync('openssl', [...line.split(' '), ...more], { cwd, stdio: 'pipe' });

export function background(t, program, args, options) {
  const child = spawn(program, args.map(String), options);
  const exited = once(child, 'exit');
  t.teardown(() => {
    child.kill();
    return exited;
  });
  return { child, exited };
}

/** Starts a long-running lrplus command that prints JSON events, and waits for its first event. */
export async function startCommand(t, args, { command = COMMAND, ...options } = {}) {
  const { child, exited } = background(t, process.execPath, [command, ...args, '--json'], options);
  const running = { child, exited, events: [], stderr: '' };
  createInterface({ input: child.stdout }).on('line', (line) => running.events.push(JSON.parse(line)));
  child.stderr.on('data', (chunk) => (running.stderr += chunk));
  return Object.assign(running, await until(() => running.events[0], 'the first event'));
}

/** Returns the arguments of `lrplus serve` for a world's feed. */
export function serveArguments({ feed, publisher }, key, cert) {
  return ['serve', '--key', key, '--cert', cert, '--feed', feed, '--publisher', publisher.publicKey];
}

export function serve(t, world, ...more) {
  const { key, leaf, intermediates } = world.files;
  return startCommand(t, [
    ...serveArguments(world, key, leaf),
    '--cert',
    intermediates,
    '--port',
    0,
    ...more,
  ]);
}

export async function freePort() {
  const server = net.createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

export function untilListening(port) {
  const tryOnce = () =>
    new Promise((resolve) => {
      const socket = net
        .connect(port, '127.0.0.1', () => resolve(socket.destroy()))
        .on('error', () => resolve(false));
    });
  return until(tryOnce, `port ${port}`);
}
