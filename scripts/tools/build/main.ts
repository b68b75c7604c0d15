import fs from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { bundleInPlace } from './bundle.js';

// The steps of `npm run build` that follow tsc.

const ROOT = fileURLToPath(new URL('../../../..', import.meta.url));
const DIST = path.join(ROOT, 'dist');

/** Deletes the output of moved or deleted sources. tsc leaves it behind, and tests and `npm pack` would pick it up. */
function removeOrphans(): void {
  for (const name of fs.readdirSync(DIST, { recursive: true, encoding: 'utf8' })) {
    const source = name.replace(/\.(?:(c?)js|d\.(c?)ts)$/, '.$1$2ts');
    if (!fs.existsSync(path.join(ROOT, source)))
      fs.rmSync(path.join(DIST, name), { recursive: true, force: true });
  }
}

removeOrphans();
// Only `measure --html` draws plots. As dependencies, the plotting libraries would more than double the install size.
await bundleInPlace(
  path.join(DIST, 'scripts/lab/measure/plots.js'),
  path.join(DIST, 'THIRD-PARTY-NOTICES.txt'),
);
