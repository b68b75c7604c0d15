import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { ROOT } from './helpers/run.js';

const MAY_IMPORT = {
  shared: [],
  certs: ['shared'],
  publisher: ['shared', 'certs'],
  origin: ['shared', 'certs'],
  client: ['shared', 'certs'],
  scripts: ['shared', 'certs', 'publisher', 'origin', 'client'],
};

const read = (file) => fs.readFileSync(path.join(ROOT, file), 'utf8');
const sourcesIn = (folder) =>
  fs
    .readdirSync(path.join(ROOT, folder), { recursive: true })
    .flatMap((name) => (name.endsWith('.ts') ? path.join(folder, name) : []));

function importsOf(file) {
  const names = [...read(file).matchAll(/(?:from|import)\s*\(?['`]([^'`]+)['`]/g)].map(([, name]) => name);
  return names.map((name) =>
    name.startsWith('.')
      ? path.join(path.dirname(file), name.replace(/\.js$/, '.ts'))
      : name.replace(/^(#|lrplus\/)/, ''),
  );
}

function reachableFrom(file, seen = new Set()) {
  for (const name of importsOf(file))
    if (!seen.has(name) && seen.add(name) && name.endsWith('.ts')) reachableFrom(name, seen);
  return [...seen];
}

t.test('each top-level folder imports only the folders that the design allows', async (t) => {
  for (const [folder, allowed] of Object.entries(MAY_IMPORT)) {
    const tops = new Set(
      sourcesIn(folder)
        .flatMap(importsOf)
        .map((name) => name.split('/')[0]),
    );
    t.same(
      [...tops].filter(
        (top) => (top in MAY_IMPORT || top === 'test') && top !== folder && !allowed.includes(top),
      ),
      [],
      folder,
    );
  }
});

t.test(
  'the command imports neither the lab nor the tools, and the lab does not import the tools',
  async (t) => {
    const importsInto = (target, folder) =>
      sourcesIn(folder).flatMap((file) =>
        importsOf(file).flatMap((name) => (name.startsWith(`${target}/`) ? `${file} imports ${name}` : [])),
      );
    t.same(importsInto('scripts/lab', 'scripts/cli'), []);
    t.same(importsInto('scripts/tools', 'scripts/cli'), []);
    t.same(importsInto('scripts/tools', 'scripts/lab'), []);
    t.ok(
      importsInto('scripts/lab', 'scripts/tools').length > 0,
      'the check sees imports between these folders',
    );
  },
);

/** Finds cycles among siblings. Each import is an edge between the two files or folders at which its paths diverge. */
function cyclesAmong(imports) {
  const edges = new Map();
  for (const [from, to] of imports.map((ends) => ends.map((file) => file.split('/')))) {
    const depth = from.findIndex((part, i) => part !== to[i]) + 1 || from.length;
    const [a, b] = [from, to].map((parts) => parts.slice(0, depth).join('/'));
    edges.set(a, (edges.get(a) ?? new Set()).add(b));
  }
  const cycles = [];
  const done = new Set();
  const visit = (node, trail) => {
    if (trail.includes(node)) cycles.push([...trail.slice(trail.indexOf(node)), node].join(' → '));
    else if (!done.has(node)) for (const next of edges.get(node) ?? []) visit(next, [...trail, node]);
    done.add(node);
  };
  for (const node of edges.keys()) visit(node, []);
  return cycles;
}

t.test('there is no import cycle between files or folders, counting imports of types', async (t) => {
  const imports = Object.keys(MAY_IMPORT)
    .flatMap(sourcesIn)
    .flatMap((file) => importsOf(file).flatMap((name) => (name.endsWith('.ts') ? [[file, name]] : [])));
  t.ok(imports.length > 500);
  t.same(cyclesAmong(imports), []);
  const pairs = (...lines) => lines.map((line) => line.split(' '));
  t.same(cyclesAmong(pairs('a/x a/y', 'a/y a/z', 'a/z a/x')), ['a/x → a/y → a/z → a/x']);
  t.same(cyclesAmong(pairs('a/b/x a/c/x', 'a/c/y a/b/y')), ['a/b → a/c → a/b']);
});

t.test('the protocol does no I/O and reads no clock', async (t) => {
  const pure = sourcesIn('shared').filter((file) => !file.startsWith('shared/io/'));
  t.same(
    pure.flatMap(importsOf).filter((name) => /^(node:(?!crypto|zlib)|shared\/io\/)/.test(name)),
    [],
  );
  t.same(
    pure.filter((file) => /Date\.now|new Date\(\)|fetch\(/.test(read(file))),
    [],
  );
});

t.test('the client loads no minting code', async (t) => {
  t.same(
    reachableFrom('client/index.ts').filter((name) => /peculiar|reflect-metadata|mint/.test(name)),
    [],
  );
});

t.test(
  'no private key, registry address or machine path is committed',
  { skip: !fs.existsSync(path.join(ROOT, '.git')) && 'needs a git checkout' },
  async (t) => {
    const files = String(execFileSync('git', ['ls-files'], { cwd: ROOT }))
      .trim()
      .split('\n')
      .filter((file) => fs.existsSync(path.join(ROOT, file)));
    t.same(
      files.filter(
        (file) =>
          /PRIVATE KEY-----\s+[A-Z]/.test(read(file)) || (ROOT.length > 8 && read(file).includes(ROOT)),
      ),
      [],
    );
    t.notMatch(read('package-lock.json'), /"resolved": "http/);
  },
);
