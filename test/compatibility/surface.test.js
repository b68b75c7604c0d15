import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { ROOT, tempFolder } from '../helpers/run.js';
import { recordOf, RELEASES, surfaceOf } from './releases.js';
import { Surface } from './surface/surface.js';
import { addTypes } from './surface/types.js';

t.test('no released name, type, flag, JSON field or reason is gone or narrower', async (t) => {
  const today = await surfaceOf(t, ROOT);
  for (const commit of ['18abbf2', 'ac79aa7']) t.ok(RELEASES.includes(commit), `${commit} has a record`);
  for (const commit of RELEASES)
    t.same(today.breaksOf(Surface.parse(fs.readFileSync(recordOf(commit), 'utf8'))), [], commit);
});

// The records allow additions. But an export can never be withdrawn, so a new one must be listed here on purpose.
t.test('the entry points export exactly the listed names', async (t) => {
  const released = {
    client:
      'InputError LrplusAgent Rejection UpdateError connect connectHttp2 createDispatcher openState register registeredState sync verifyChain',
    origin: 'InputError createOrigin',
    publisher: 'InputError UpdateError delegate keygen publish',
    protocol:
      'InputError Rejection UpdateError certId compileRefs decodeCatalog decodeSelector encodeCatalog encodeSelector hintToken install pathId profileId selectorFor streamId streamRef terminalOf verifyDerived verifyWarm',
  };
  for (const [entry, names] of Object.entries(released))
    t.same(Object.keys(await import(`lrplus/${entry}`)).sort(), names.split(' '));
});

t.test('the comparison reports breaking changes, and allows additions', async (t) => {
  const surfaceWith = (declarations) => {
    const surface = new Surface();
    const file = path.join(tempFolder(t), 'index.d.ts');
    fs.writeFileSync(file, `${declarations}\nexport {};`);
    addTypes(surface, { p: file });
    return Surface.parse(String(surface));
  };
  const released = surfaceWith(`
    interface Options { host: string; mode?: 'a' | 'b'; early?: boolean; port?: number }
    interface Verdict { pid: string; epoch: number; reason: 'x' | 'y' }
    export declare function connect(options: Options): Promise<Verdict>;
    export declare function listen(onEvent: (event: { kind: 'up'; port: number } | { kind: 'down' }) => void): void;
    export declare class State { close(): void }
    export type Name = string;`);

  const grown = surfaceWith(`
    interface Renamed { host: string | URL; mode?: 'a' | 'b' | 'c'; early?: boolean; port?: number; more?: 1 }
    interface Verdict { pid: string; epoch: number; reason: 'x' | 'y' | 'z'; more: string }
    export declare function connect(options: Renamed, more?: string): Promise<Verdict>;
    export declare function listen(onEvent: (event: { kind: 'up'; port: number } | { kind: 'down' } | { kind: 'new' }) => void): void;
    export declare class State { close(): void; more(required: string): void }
    export type Name = string;
    export declare function more(required: string): void;`);
  t.same(grown.breaksOf(released), []);

  const narrowed = surfaceWith(`
    interface Options { host: string; mode?: 'a'; port: number; key: string }
    interface Verdict { pid?: string; epoch: string; reason: 'x' }
    export declare function connect(options: Options, more: string): Promise<Verdict>;
    export declare function listen(onEvent: (event: { kind: 'up' } | { kind: 'down' }) => void): void;
    export declare class State {}`);
  t.same(narrowed.breaksOf(released).sort(), [
    'gives p State instance.close is gone',
    'gives p State instance.close() is gone',
    'gives p connect()<0>.epoch has lost number',
    'gives p connect()<0>.epoch may now be string',
    'gives p connect()<0>.pid may now be absent',
    'gives p connect()<0>.pid may now be undefined',
    'gives p connect()<0>.reason has lost "y"',
    'gives p listen(0)(0){kind="up"}.port is gone',
    'names p Name is gone',
    'takes p connect(0).early is gone',
    'takes p connect(0).key is new, and required',
    'takes p connect(0).mode has lost "b"',
    'takes p connect(0).port has lost absent',
    'takes p connect(0).port has lost undefined',
    'takes p connect(1) is new, and required',
  ]);

  const flags = (...lines) => Surface.parse(['takes lrplus get: verb', ...lines].join('\n'));
  t.same(
    flags('takes lrplus get --mode: a', 'takes lrplus get --key: any').breaksOf(
      flags('takes lrplus get --mode: a | absent', 'takes lrplus get --early: absent | switch'),
    ),
    [
      'takes lrplus get --mode has lost absent',
      'takes lrplus get --early is gone',
      'takes lrplus get --key is new, and required',
    ],
  );
});
