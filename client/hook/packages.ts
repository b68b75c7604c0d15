import fs from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';
import { readOr } from '../../shared/base/errors.js';

export interface Packages {
  /** The real folders of the packages. */
  readonly folders: Set<string>;
  /** The paths by which Node reaches them, and each `node_modules` on the way that is a symbolic link. */
  readonly links: Set<string>;
}

/** The dependencies that the verifier imports. */
export const VERIFIER_PACKAGES = ['@noble/post-quantum', 'lru-cache', 'pkijs', 'valibot'];

function dependenciesOf(folder: string): string[] {
  const text = fs.readFileSync(path.join(folder, 'package.json'), 'utf8');
  return Object.keys((JSON.parse(text) as { dependencies?: object }).dependencies ?? {});
}

/** Finds the named dependencies of the package in `root`, by default all, and the packages that those depend on. */
export function findPackages(root: string, names = dependenciesOf(root)): Packages {
  const found: Packages = { folders: new Set(), links: new Set() };
  function visit(from: string, name: string): void {
    const places = createRequire(path.join(from, 'package.json')).resolve.paths(name) ?? [];
    const place = places.find((candidate) => fs.existsSync(path.join(candidate, name)));
    if (!place) return;
    const folder = fs.realpathSync(path.join(place, name));
    found.links.add(path.join(place, name));
    if (fs.lstatSync(place).isSymbolicLink()) found.links.add(place);
    if (found.folders.has(folder)) return;
    found.folders.add(folder);
    for (const dependency of dependenciesOf(folder)) visit(folder, dependency);
  }
  for (const name of names) visit(root, name);
  return found;
}

/**
 * Makes Node read and cache the package.json of each package now. It would otherwise read each one midway through
 * loading the verifier, and would record it as missing if another thread had just used up the descriptors.
 */
export function cachePackageFiles({ folders, links }: Packages): void {
  const { resolve } = createRequire(process.execPath);
  for (const folder of new Set([...folders, ...links])) readOr('', () => resolve(folder + path.sep), Error);
}
