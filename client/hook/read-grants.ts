import path from 'node:path';
import { readOr } from '../../shared/base/errors.js';
import { findPackages } from './packages.js';
import type { Settings } from './settings.js';

const GRANT = '--allow-fs-read';

function grantsIn(flags: readonly string[]): string[] {
  return flags.flatMap((flag, i) => {
    if (flags[i - 1] === GRANT) return [flag];
    return flag.startsWith(`${GRANT}=`) ? [flag.slice(GRANT.length + 1)] : [];
  });
}

function covers(grant: string, file: string): boolean {
  if (grant.endsWith('*')) return (file + path.sep).startsWith(grant.slice(0, -1));
  return (file + path.sep).startsWith(path.join(path.resolve(grant), path.sep));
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
  const packages = readOr(undefined, () => findPackages(root), Error);
  const dependencies = packages ? [...packages.folders, ...packages.links] : [];
  const wanted = [path.join(root, 'package.json'), path.join(root, 'dist'), ...dependencies, ...named];
  const allowed = [...new Set(wanted)].filter((file) => permission?.has('fs.read', file) ?? true);
  const given = grantsIn(flags);
  // Node loses the grant for a folder if a path inside it was granted first, so no grant may overlap another.
  const isCovered = (file: string): boolean =>
    given.some((grant) => covers(grant, file)) ||
    allowed.some((other) => other !== file && covers(other, file));
  return allowed.filter((file) => !isCovered(file)).map((file) => `${GRANT}=${file}`);
}
