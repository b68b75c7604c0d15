import fs from 'node:fs';
import path from 'node:path';
import { build } from 'esbuild';

function noticeOf(folder: string): string {
  const manifest = fs.readFileSync(path.join(folder, 'package.json'), 'utf8');
  const { name, version } = JSON.parse(manifest) as { name: string; version: string };
  const texts = fs
    .readdirSync(folder)
    .filter((file) => /^(licen[cs]e|copying|notice)/i.test(file))
    .map((file) => fs.readFileSync(path.join(folder, file), 'utf8').trim());
  if (texts.length === 0) throw new Error(`${name} has no licence file, so it cannot be bundled`);
  return [`== ${name} ${version} ==`, ...texts].join('\n\n');
}

/** Bundles a module's imports into its own file, and writes the bundled packages' licences to `noticesFile`. */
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
    // `canvas` is an optional dependency of linkedom, which no plot needs.
    external: ['canvas'],
    metafile: true,
    banner: { js: `// Contains third-party code: see ${path.basename(noticesFile)}.` },
  });
  const folders = Object.values(metafile.outputs)
    .flatMap(({ inputs }) => Object.entries(inputs))
    .filter(([, { bytesInOutput }]) => bytesInOutput > 0)
    .flatMap(([input]) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(input)?.[0] ?? []);
  const heading = `${path.relative(path.dirname(noticesFile), file)} contains code from the following packages.`;
  const notices = [...new Set(folders)].sort().map(noticeOf);
  fs.writeFileSync(noticesFile, `${[heading, ...notices].join('\n\n\n')}\n`);
}
