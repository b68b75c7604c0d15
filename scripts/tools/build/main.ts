import fs from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { bundleInPlace } from './bundle.js';

// What `npm run build` does after tsc.

const ROOT = fileURLToPath(new URL('../../../..', import.meta.url));
const DIST = path.join(ROOT, 'dist');

/** tsc leaves the output of a moved or deleted source behind, where tests would find it and `npm pack` ship it. */
function removeOrphans(): void {
  for (const name of fs.readdirSync(DIST, { recursive: true, encoding: 'utf8' })) {
    const source = name.replace(/\.(?:(c?)js|d\.(c?)ts)$/, '.$1$2ts');
    if (!fs.existsSync(path.join(ROOT, source)))
      fs.rmSync(path.join(DIST, name), { recursive: true, force: true });
  }
}

removeOrphans();
// Only `measure --html` draws plots, and their libraries would more than double what every user installs.
await bundleInPlace(
  path.join(DIST, 'scripts/lab/measure/plots.js'),
  path.join(DIST, 'THIRD-PARTY-NOTICES.txt'),
);
