import fs from 'node:fs';
import path from 'node:path';
import { opensslPki } from '../helpers/openssl-pki.js';
import { background, freePort, run } from '../helpers/run.js';
import { until } from '../helpers/world.js';
import { PAGES, readPage } from './pages.js';

function examplesOf(page) {
  const blocks = readPage(page).matchAll(/(<!-- not run.*\n)?```(sh|ts|json)\n([^]*?)```/g);
  return [...blocks].map(([, skipped, language, code]) => ({ skipped, language, code }));
}

/** Runs one page's examples in order, as a reader with their own certificates would. */
async function checkPage(t, page, project, compile) {
  const { cwd: pkiFolder, file } = await opensslPki(t);
  const cwd = path.join(project, `page-${page.replace(/\W/g, '-')}`);
  fs.cpSync(pkiFolder, cwd, { recursive: true, filter: (name) => !name.startsWith(file('publisher')) });
  const options = {
    cwd,
    env: {
      ...process.env,
      PATH: `${path.join(project, 'node_modules/.bin')}${path.delimiter}${process.env.PATH}`,
    },
  };
  // The examples' fixed ports are replaced by free ones, so that nothing else on this machine is contacted.
  const ports = { 8443: await freePort(), 9443: await freePort(), 10443: await freePort() };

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

  // The other pages assume the feed, state folder and origin that the README's walk-through sets up.
  const walkThrough = examplesOf('README.md').find(({ code }) => code.includes('keygen --out publisher'));
  const examples = page === 'README.md' ? examplesOf(page) : [walkThrough, ...examplesOf(page)];
  for (const [i, { skipped, language, code: written }] of examples.entries()) {
    const code = written
      .replace(/^(lrplus serve (?!.*--port).*) &$/m, '$1 --port 8443 &')
      .replace(/\b(8|9|10)443\b/g, (port) => ports[port]);
    if (language === 'ts') {
      fs.writeFileSync(path.join(cwd, `example-${i}.ts`), code);
      await compile(cwd, `example-${i}.ts`);
      if (!skipped) await (code.includes('.listen(') ? start : finish)(`node example-${i}.js`);
    } else if (language === 'json') {
      // A JSON example is a config file or a policy. Local files replace the public reports that it names.
      const json = code
        .replaceAll('FINGERPRINT', 'ab'.repeat(32))
        .replace(/sources\/ccadb(?=")|sources\/onecrl\.json/g, 'ca.pem')
        .replace(/sources\/[\w.-]+/g, 'root.pem');
      fs.writeFileSync(path.join(cwd, 'example.json'), json);
      const flags = code.includes('"feed"')
        ? '--config'
        : '--key publisher.key --feed feed --view example=root.pem --policy';
      await finish(`lrplus publish --dry-run ${flags} example.json`);
    } else if (!skipped) {
      // Each line has a shell of its own, so the variables that earlier lines export are set again for it.
      let exports = '';
      for (const line of code.trim().split('\n')) {
        if (line.startsWith('export ')) exports += `${line}; `;
        else await (line.endsWith('&') ? start(line.slice(0, -1)) : finish(exports + line));
      }
    }
  }
}

export async function checkExamples(t, project, compile) {
  for (const page of PAGES.filter((each) => examplesOf(each).length > 0)) {
    await t.test(`the examples of ${page}`, (t) => checkPage(t, page, project, compile));
  }
}
