import fs from 'node:fs';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import { ROOT, run, succeed, tempFolder } from '../helpers/run.js';
import { addFlags } from './surface/flags.js';
import { addJson } from './surface/json.js';
import { Surface } from './surface/surface.js';
import { addTypes } from './surface/types.js';

const RECORDS = path.join(ROOT, 'test/fixtures/releases');

export const recordOf = (commit) => path.join(RECORDS, `${commit}.txt`);

/** The released commits. */
export const RELEASES = fs.readdirSync(RECORDS).map((name) => path.basename(name, '.txt'));

const manifestOf = (root) => JSON.parse(fs.readFileSync(path.join(root, 'package.json'), 'utf8'));

/**
 * Builds a commit from git history, with the dependencies that it locked, and returns its folder. To save that time,
 * set `RELEASE_BUILDS` to a folder that has a finished build under the name of the commit.
 */
export async function buildRelease(t, commit) {
  const prebuilt = process.env.RELEASE_BUILDS && path.resolve(process.env.RELEASE_BUILDS, commit);
  if (prebuilt && fs.existsSync(prebuilt)) return fs.realpathSync(prebuilt);
  const folder = tempFolder(t);
  await succeed(ROOT, 'git', 'archive', '--output', path.join(folder, 'source.tar'), commit);
  await succeed(folder, 'tar', '-xf', 'source.tar');
  // npm can hang on a stalled download, and then ignores SIGTERM. A second attempt reuses what the first one cached.
  const install = ['ci', '--ignore-scripts', '--prefer-offline', '--no-audit'];
  const { status } = await run('npm', install, { cwd: folder, timeout: 150_000, killSignal: 'SIGKILL' });
  if (status !== 0) await succeed(folder, 'npm', ...install);
  await succeed(folder, 'npm', 'run', 'build');
  return folder;
}

/** Imports an entry point, such as `./client`, of the package built in `root`. */
export const importFrom = (root, entry) =>
  import(pathToFileURL(path.join(root, manifestOf(root).exports[entry].default)));

/** Collects the exports, types, flags and JSON fields of the package built in `root`. */
export async function surfaceOf(t, root) {
  const surface = new Surface();
  const { exports, bin, engines } = manifestOf(root);
  surface.add('takes', 'package engines', `node ${engines.node}`);
  surface.add('names', 'package bin', ...Object.keys(bin));
  const entries = Object.keys(exports).filter((entry) => exports[entry].types);
  const nameOf = (entry) => entry.replace('.', 'lrplus');
  addTypes(
    surface,
    Object.fromEntries(entries.map((entry) => [nameOf(entry), path.join(root, exports[entry].types)])),
  );
  // Importing `./register` would install the hook. It exports nothing.
  for (const entry of entries.filter((name) => name !== './register'))
    surface.add('names', `${nameOf(entry)} values`, ...Object.keys(await importFrom(root, entry)));
  await addFlags(surface, root);
  await addJson(t, surface, root);
  return surface;
}
