import { once } from 'node:events';
import fs from 'node:fs';
import t from 'tap';
import { openState } from 'lrplus/client';
import { leafWorld } from '../../helpers/leaves.js';
import { lrplusJson, run } from '../../helpers/run.js';
import { echoServer } from '../../helpers/sites.js';
import { dial, ECHO, echo, outcome } from '../../helpers/world.js';
import * as x from '../../helpers/x509.js';

const MODES = ['hint', 'catalog', 'derived'];

t.test('a revoked leaf is refused in every mode, and the origin serves another', async (t) => {
  const { world, ca, server, file, publish, update, leaf } = await leafWorld(t);
  const leaves = [leaf({ notBefore: x.NOW - 2 * x.DAY }), leaf()];
  const events = [];
  await publish();
  await update();
  const settings = {
    key: file(server.key),
    cert: [...leaves, ca].map(file),
    onEvent: (event) => events.push(event),
  };
  const { origin, port } = await world.origin(ECHO, settings);
  const state = await openState(world.stateFolder('v'));
  const revoke = async (certificate) => {
    await publish({ leafStatus: [certificate] });
    await Promise.all([origin.refresh(), update()]);
  };
  const every = async () => {
    const cases = MODES.flatMap((mode) => [{ mode }, { mode, early: true }, { mode, resume: true }]);
    return [
      ...new Set(await Promise.all(cases.map((options) => outcome(dial(port, state, options))))),
    ].join();
  };

  const open = await dial(port, state, { resume: true });
  t.equal(await echo(open), 'ping');
  const served = leaves.find(({ der }) => der.equals(open.getPeerCertificate().raw));
  const ended = once(open, 'error');
  await revoke(served);
  t.has((await ended)[0], { code: 'leaf-revoked' }, 'an open connection is closed');
  t.equal(await every(), 'accepted');
  await revoke(leaves.find((each) => each !== served));
  t.equal(await every(), 'leaf-revoked');
  t.match(
    events.filter(({ event }) => event === 'leaf-revoked'),
    {
      length: 2,
      0: { fingerprint: served.fingerprint, view: 'v', replaced: true },
      1: { replaced: false, message: /a new one/ },
    },
  );
  await update('v', { intermediates: true });
  t.equal(await every(), 'leaf-revoked', 'leaf-only');
});

t.test('the command line and an unchanged program', async (t) => {
  const { world, root, ca, issuer, server, file, leaf } = await leafWorld(t);
  const good = leaf();
  const revoked = leaf();
  const cli = async (line) => (await lrplusJson(line.split(' '), { cwd: world.folder })).json;
  const config = {
    key: 'publisher.key',
    feed: 'feed',
    views: { v: file(root) },
    certs: file(ca),
    leafStatus: file(x.crl(issuer, [])),
  };
  world.write('lrplus.json', JSON.stringify(config));
  const published = await cli(`publish --config lrplus.json --leaf-status ${file(revoked)}`);
  t.has(published.views.v, { leafStatus: { files: 2 }, sources: { 'leaf-status': { contract: 'F' } } });
  const sync = (more = '') => cli(`sync --feed feed --publisher publisher.pub --view v --state state${more}`);
  const verify = (certificate) =>
    cli(`verify ${file(x.pem(certificate, ca))} --host localhost --state state`);
  t.has(await sync(), { leafStatus: { files: 2, strict: false } });
  t.has(await verify(good), { accepted: true, leafStatus: 'good' });
  t.has(await verify(revoked), { accepted: false, reason: 'leaf-revoked' });

  const { port } = await echoServer(t, { key: server.key, cert: x.pem(revoked, ca) });
  const program = `require('tls').connect(${port}, '127.0.0.1', { servername: 'localhost' }, function () { console.log('in'); this.end() })
    .on('error', ({ code }) => console.log(code))`;
  const connects = async () => {
    const env = { ...process.env, LRPLUS_STATE: world.path('state') };
    return (
      await run(process.execPath, ['--import', 'lrplus/register', '-e', program], { env })
    ).stdout.trim();
  };
  t.equal(await connects(), 'leaf-revoked');
  await sync(' --no-leaf-status');
  t.equal((await sync()).leafStatus, undefined, 'the setting stays');
  t.same([await connects(), (await verify(revoked)).leafStatus], ['in', 'not-checked']);
  t.has(await sync(' --strict-leaf-status'), { leafStatus: { strict: true } });
});

t.test('the strict setting stays until it is changed, whatever is damaged', async (t) => {
  const { world, issuer, publish, update, verifyLeaves, leaf } = await leafWorld(t);
  await publish();
  t.match((await update('v', { leafStatus: 'strict' })).warnings, [/every connection will be refused/]);
  for (const name of ['state.lrp', 'leaf-setting.lrp']) {
    fs.writeFileSync(`${world.stateFolder('v')}/${name}`, 'damaged');
    t.equal(await verifyLeaves(leaf()), 'leaf-not-covered', name);
  }
  t.equal(await verifyLeaves(leaf(), { leafStatus: true }), 'not-checked');
  await publish({ leafStatus: [x.crl(issuer, [])] });
  t.equal(await verifyLeaves(leaf(), { leafStatus: 'strict' }), 'good');
  await t.rejects(update('v', { leafStatus: 'yes' }), /must be true, false or "strict"/);
});

t.test('the strict setting survives a state file that is below the rollback floor', async (t) => {
  const { world, publish, update, verifyLeaves, leaf } = await leafWorld(t);
  const pathOf = (name) => `${world.stateFolder('v')}/${name}`;
  await publish({ day: -1 });
  await update('v', { leafStatus: 'strict' });
  const older = fs.readFileSync(pathOf('state.lrp'));
  await publish();
  await update();
  fs.writeFileSync(pathOf('state.lrp'), older);
  fs.rmSync(pathOf('leaf-setting.lrp'));
  t.equal(await verifyLeaves(leaf()), 'leaf-not-covered');
});

t.test('an installed file that is lost or damaged never reads as good', async (t) => {
  const { world, publish, update, verifyLeaves, leaf } = await leafWorld(t);
  const revoked = leaf();
  const folder = `${world.stateFolder('v')}/leaves`;
  await publish({ leafStatus: [revoked] });
  await update();
  const flip = (file) =>
    fs.writeFileSync(
      file,
      fs.readFileSync(file).map((byte, i, all) => byte ^ (i === all.length - 1)),
    );
  for (const name of fs.readdirSync(folder)) {
    for (const damage of [fs.rmSync, flip]) {
      damage(`${folder}/${name}`);
      await t.rejects(openState(world.stateFolder('v')), { code: 'state-damaged', message: /leaf status/ });
      t.match((await update()).warnings, [/repaired/]);
      t.equal(await verifyLeaves(revoked), 'leaf-revoked');
    }
  }
});

t.test('the status of a leaf that fails validation is not looked up', async (t) => {
  const { publish, verifyLeaves, leaf } = await leafWorld(t);
  const revoked = leaf();
  const expired = leaf({ notAfter: x.NOW - 1000 });
  await publish({ leafStatus: [revoked, expired] });
  t.equal(await verifyLeaves([revoked, expired], { host: 'other.test' }), 'baseline-failed,baseline-failed');
  t.equal(await verifyLeaves([revoked, expired]), 'leaf-revoked,baseline-failed');
});
