import fs from 'node:fs';
import path from 'node:path';
import { opensslPki } from '../helpers/openssl-pki.js';
import { background, freePort, ROOT, run } from '../helpers/run.js';
import { until } from '../helpers/world.js';

const PAGES = [
  'README.md',
  ...fs.readdirSync(path.join(ROOT, 'docs')).flatMap((name) => (name.endsWith('.md') ? `docs/${name}` : [])),
];

function examplesOf(page) {
  const blocks = fs
    .readFileSync(path.join(ROOT, page), 'utf8')
    .matchAll(/(<!-- not run.*\n)?```(sh|ts|json)\n([^]*?)```/g);
  return [...blocks].map(([, skipped, language, code]) => ({ skipped, language, code }));
}

/** Runs one page's examples in order, as a reader with their own certificates would. */
async function checkPage(t, page, project, compile) {
  const { cwd: made, file } = await opensslPki(t);
  const cwd = path.join(project, `page-${path.basename(page, '.md')}`);
  fs.cpSync(made, cwd, { recursive: true, filter: (name) => !name.startsWith(file('publisher')) });
  const options = {
    cwd,
    env: {
      ...process.env,
      PATH: `${path.join(project, 'node_modules/.bin')}${path.delimiter}${process.env.PATH}`,
    },
  };
  const port = await freePort();

  async function start(command) {
    const { child } = background(t, 'sh', ['-c', `exec ${command}`], options);
    let output = '';
    for (const stream of [child.stdout, child.stderr]) stream.on('data', (chunk) => (output += chunk));
    await until(() => /listening|until interrupted/.test(output) || child.exitCode !== null, command);
    t.equal(child.exitCode, null, command, { output });
  }

  async function finish(command) {
    const { status, stderr } = await run('sh', ['-c', command], options);
    t.equal(status, Number(/# exit (\d)/.exec(command)?.[1] ?? 0), command.split('#')[0], { stderr });
  }

  // The other pages begin where the README's first steps end.
  const steps = page === 'README.md' ? [] : [examplesOf('README.md').find(({ code }) => /keygen/.test(code))];
  for (const [i, { skipped, language, code: written }] of [...steps, ...examplesOf(page)].entries()) {
    // Fixed ports become free ones, so that nothing else on this machine is touched.
    const code = written
      .replaceAll('8443', port)
      .replaceAll('9443', '0')
      .replace(/^(lrplus serve (?!.*--port).*) &$/m, `$1 --port ${port} &`);
    if (language === 'ts') {
      fs.writeFileSync(path.join(cwd, `example-${i}.ts`), code);
      await compile(cwd, `example-${i}.ts`);
      if (!skipped) await (code.includes('.listen(') ? start : finish)(`node example-${i}.js`);
    } else if (language === 'json') {
      const fingerprints = code.replaceAll('FINGERPRINT', 'ab'.repeat(32));
      fs.writeFileSync(
        path.join(cwd, 'example.json'),
        fingerprints
          .replace(/sources\/ccadb(?=")|sources\/onecrl\.json/g, 'ca.pem')
          .replace(/sources\/[\w.-]+/g, 'root.pem'),
      );
      const flags = code.includes('"feed"')
        ? '--config'
        : '--key publisher.key --feed feed --view example=root.pem --policy';
      await finish(`lrplus publish --dry-run ${flags} example.json`);
    } else if (!skipped) {
      for (const line of code.trim().split('\n'))
        await (line.endsWith('&') ? start(line.slice(0, -1)) : finish(line));
    }
  }
}

export async function checkExamples(t, project, compile) {
  for (const page of PAGES.filter((each) => examplesOf(each).length > 0)) {
    await t.test(`the examples of ${page}`, (t) => checkPage(t, page, project, compile));
  }
}
