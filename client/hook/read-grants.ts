import path from 'node:path';
import { readOr } from '../../shared/base/errors.js';
import { findPackages } from './packages.js';
import type { Settings } from './settings.js';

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
  const packages = readOr(undefined, () => findPackages(root), Error);
  const dependencies = packages ? [...packages.folders, ...packages.links] : [];
  const wanted = [path.join(root, 'package.json'), path.join(root, 'dist'), ...dependencies, ...named];
  return [...new Set(wanted)]
    .filter((file) => permission?.has('fs.read', file) ?? true)
    .map((file) => `--allow-fs-read=${file}`)
    .filter((flag) => !flags.includes(flag));
}
