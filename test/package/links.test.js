import fs from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { ROOT } from '../helpers/run.js';
import { PAGES, readPage } from './pages.js';

const withoutCodeBlocks = (page) => readPage(page).replace(/^```[^]*?^```/gm, '');

/** The anchors that GitHub generates for a page's headings. */
function anchorsOf(page) {
  return [...withoutCodeBlocks(page).matchAll(/^#+ (.*)$/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );
}

/** A page's relative links. Each `file` is relative to the project's root. */
function linksOf(page) {
  return [...withoutCodeBlocks(page).matchAll(/\]\((?!https?:)([^)]+)\)/g)].map(([, link]) => {
    const [target, anchor] = link.split('#');
    return { link, anchor, file: target ? path.join(path.dirname(page), target) : page };
  });
}

function isBroken({ file, anchor }) {
  if (!fs.existsSync(path.join(ROOT, file))) return true;
  return anchor !== undefined && !anchorsOf(file).includes(anchor);
}

t.test('every relative link leads to an existing file and heading', async (t) => {
  for (const page of PAGES) {
    const broken = linksOf(page).filter(isBroken);
    t.strictSame(broken, [], page);
  }
});

t.test('the README links to every page', async (t) => {
  const linked = new Set(['README.md', ...linksOf('README.md').map(({ file }) => file)]);
  const unlinked = PAGES.filter((page) => !linked.has(page));
  t.strictSame(unlinked, []);
});
