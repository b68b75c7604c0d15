import fs from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';
import { readOr } from '../../shared/base/errors.js';
import type { Settings } from './settings.js';

/** Returns the folders of a package and of all that it depends on, both as Node finds them and without links. */
function packageFolders(root: string): Set<string> {
  const folders = new Set([path.resolve(root)]);
  const links = new Set<string>();
  for (const folder of folders) {
    const file = path.join(folder, 'package.json');
    const { dependencies = {} } = JSON.parse(fs.readFileSync(file, 'utf8')) as { dependencies?: object };
    for (const name of Object.keys(dependencies)) {
      const places = createRequire(file).resolve.paths(name) ?? [];
      const found = places.map((place) => path.join(place, name)).find((place) => fs.existsSync(place));
      if (!found) continue;
      folders.add(fs.realpathSync(found));
      // Node also needs permission to follow a link on the way to the package.
      const parent = found.slice(0, -name.length - 1);
      links.add(fs.lstatSync(parent).isSymbolicLink() ? parent : found);
    }
  }
  return new Set([...folders, ...links]);
}

/**
 * Returns the flags that let a child with `flags` read lrplus's code and the files that the settings name. There are
 * none unless it runs under Node's permission model, and none for a path that this process may not read.
 */
export function readGrants(flags: readonly string[], root: string, settings: Settings): string[] {
  if (!flags.some((flag) => /^--(experimental-)?permission$/.test(flag))) return [];
  const { permission } = process as { permission?: { has(scope: string, file: string): boolean } };
  const named = Object.values(settings).filter(
    (value): value is string => typeof value === 'string' && path.isAbsolute(value),
  );
  const dependencies = readOr([], () => [...packageFolders(root)].slice(1), Error);
  const wanted = [path.join(root, 'package.json'), path.join(root, 'dist'), ...dependencies, ...named];
  return [...new Set(wanted)]
    .filter((file) => permission?.has('fs.read', file) ?? true)
    .map((file) => `--allow-fs-read=${file}`)
    .filter((flag) => !flags.includes(flag));
}
