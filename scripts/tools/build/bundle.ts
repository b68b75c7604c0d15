import fs from 'node:fs';
import path from 'node:path';
import { build } from 'esbuild';

function noticeOf(folder: string): string {
  const { name, version } = JSON.parse(fs.readFileSync(path.join(folder, 'package.json'), 'utf8')) as {
    name: string;
    version: string;
  };
  const texts = fs
    .readdirSync(folder)
    .filter((file) => /^(licen[cs]e|copying|notice)/i.test(file))
    .map((file) => fs.readFileSync(path.join(folder, file), 'utf8').trim());
  if (texts.length === 0) throw new Error(`${name} has no licence file, so it cannot be bundled`);
  return [`== ${name} ${version} ==`, ...texts].join('\n\n');
}

/** Replaces a module with one that holds all that it imports, and writes the licence of each package in it. */
export async function bundleInPlace(file: string, noticesFile: string): Promise<void> {
  const { metafile } = await build({
    entryPoints: [file],
    outfile: file,
    allowOverwrite: true,
    bundle: true,
    minify: true,
    format: 'esm',
    platform: 'node',
    target: 'node20',
    // linkedom uses it if it is installed, and no plot needs it.
    external: ['canvas'],
    metafile: true,
    banner: { js: `// Holds other projects' code: see ${path.basename(noticesFile)}.` },
  });
  const folders = Object.values(metafile.outputs)
    .flatMap(({ inputs }) => Object.entries(inputs))
    .filter(([, { bytesInOutput }]) => bytesInOutput > 0)
    .flatMap(([input]) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(input)?.[0] ?? []);
  const heading = `${path.relative(path.dirname(noticesFile), file)} holds code of these packages.`;
  fs.writeFileSync(
    noticesFile,
    `${[heading, ...[...new Set(folders)].sort().map(noticeOf)].join('\n\n\n')}\n`,
  );
}
