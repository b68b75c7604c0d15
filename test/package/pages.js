import fs from 'node:fs';
import path from 'node:path';
import { ROOT } from '../helpers/run.js';

/** The README and every page under docs/, as paths relative to the project's root. */
export const PAGES = [
  'README.md',
  ...fs
    .readdirSync(path.join(ROOT, 'docs'), { recursive: true })
    .filter((name) => name.endsWith('.md'))
    .sort()
    .map((name) => path.join('docs', name)),
];

export const readPage = (page) => fs.readFileSync(path.join(ROOT, page), 'utf8');
