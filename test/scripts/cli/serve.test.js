import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import t from 'tap';
import { needs, openssl, serve, startCommand } from '../../helpers/run.js';
import { dial, outcome, publishedWorld, until, visitPage } from '../../helpers/world.js';

t.test(
  'workers share a port, session tickets and metrics, and are replaced when killed',
  needs('pgrep'),
  async (t) => {
    const world = await publishedWorld(t);
    const { port, metricsPort, events, child, exited } = await serve(
      t,
      world,
      '--workers',
      2,
      '--metrics-port',
      0,
    );
    const state = await world.client('both');
    const connections = () => events.filter(({ event }) => event === 'connection');
    for (const mode of [...Array(6).fill('hint'), 'catalog'])
      await visitPage(port, state, { mode, resume: true });
    await until(() => connections().length === 7);
    t.equal(events[0].event, 'listening');
    t.same(
      [
        new Set(connections().map(({ worker }) => worker)).size,
        connections().filter(({ resumed }) => resumed).length,
      ],
      [2, 5],
    );

    const metrics = await (await fetch(`http://127.0.0.1:${metricsPort}/metrics`)).text();
    t.match(metrics, 'lrplus_connections_total{mode="hint",profile="both/1",resumed="true"} 5');
    t.match(metrics, `lrplus_closure_bytes_total{mode="hint",profile="both/1"} ${6 * 296}`);

    await world.publish({ revoked: [world.files.crossA] });
    child.kill('SIGHUP');
    await until(() => events.filter(({ event }) => event === 'lineage-switched').length === 2);

    for (const pid of String(execFileSync('pgrep', ['-P', String(child.pid)]))
      .trim()
      .split('\n'))
      process.kill(Number(pid), 'SIGKILL');
    await until(() => events.some(({ worker }) => worker === 4));
    await until(async () => (await outcome(dial(port, state))) === 'accepted');
    child.kill('SIGTERM');
    t.same(await exited, [0, null]);
  },
);

t.test('serve reads PKCS#12, and logs the lineage of each profile at start', needs('openssl'), async (t) => {
  const world = await publishedWorld(t);
  const { key, leaf, crossA } = world.files;
  const issuing = world.write(
    'issuing.pem',
    world.pki.certificates.issuing.toPem() + fs.readFileSync(crossA),
  );
  const bundle = world.write(
    'site.p12',
    openssl(
      world.folder,
      `pkcs12 -export -inkey ${key} -in ${leaf} -certfile ${issuing} -passout pass:secret`,
    ),
  );
  const words = ['--key', bundle, '--cert', bundle, '--passphrase-file', world.write('pass', 'secret\r\n')];
  const origin = await startCommand(t, [
    'serve',
    ...words,
    '--feed',
    world.feed,
    '--publisher',
    world.publisher.publicKey,
    '--port',
    0,
  ]);
  t.equal(await outcome(dial(origin.port, await world.client('alpha'))), 'accepted');
  await until(() => /listening/.test(origin.stderr));
  t.match(
    origin.stderr,
    /profile alpha\/1: serving Issuing CA → CA X → Root A\n[^]*profile beta\/1: cannot serve \(baseline-failed\): "Root A"/,
  );
});
