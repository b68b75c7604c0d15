import fs from 'node:fs';
import http from 'node:http';
import net from 'node:net';
import path from 'node:path';
import { readCertificates } from '#certs/files/certificates.js';
import { fetchMessage } from '#scripts/lab/probe.js';
import { commandIn, lrplusJson, startCommand, tempFolder } from '../../helpers/run.js';
import { certdata } from '../../helpers/sources.js';
import { listening, until } from '../../helpers/world.js';

/** The JSON fields whose values are recorded, because programs branch on them. Other fields record only their type. */
const ENUMERATED = new Set(
  'accepted contract event expected kind mode protocol reason record type via'.split(' '),
);

const FEED = '--feed feed --publisher publisher.pub';

function addValue(surface, place, value, field) {
  const type = value === null ? 'null' : Array.isArray(value) ? 'array' : typeof value;
  surface.add('gives', place, ENUMERATED.has(field) && type !== 'object' ? JSON.stringify(value) : type);
  if (type === 'array') for (const item of value) addValue(surface, `${place}[]`, item);
  if (type === 'object') {
    for (const [name, item] of Object.entries(value))
      addValue(surface, `${place}.${name.replace(/[0-9a-f]{16}/, 'ID')}`, item, name);
  }
}

/** Makes a temporary working folder. Its `run` adds each command's exit status and JSON output to `surface`. */
function newShell(t, surface, root) {
  const options = { cwd: tempFolder(t), command: commandIn(root) };
  const file = (name) => path.join(options.cwd, name);
  return {
    file,
    write: (name, content) => fs.writeFileSync(file(name), content),
    certificate: (name) => readCertificates(file(`pki/${name}.pem`))[0],
    start: (line) => startCommand(t, line.split(' '), options),
    run: async (place, line) => {
      const { status, json } = await lrplusJson(line.split(' '), options);
      surface.add('gives', `${place} exit`, String(status));
      addValue(surface, `${place} json`, json);
      return json;
    },
  };
}

/** Publishes with a config file and a policy that use every field. `publish` would refuse a field that was removed. */
async function publishByFiles({ run, write, certificate }) {
  const [root, child] = ['roots/alpha', 'cross-a'].map((name) => certificate(name).fingerprint);
  const scope = { views: ['alpha'], note: 'why' };
  const policy = {
    compilerVersion: 2,
    denyEdges: [{ child, parent: root, ...scope }],
    distrust: [{ root, after: '2099-01-01', ...scope }],
    leases: [{ certificate: child, until: '2099-01-01', revoked: false, ...scope }],
    rootPolicies: [{ root, maxLeafDays: 398, domains: ['localhost'], ...scope }],
  };
  const config = {
    key: 'publisher.key',
    feed: 'other-feed',
    views: { alpha: ['pki/roots/alpha.pem'] },
    certs: 'pki/intermediates.pem',
    revoked: ['alpha=pki/cross-b.pem'],
    ocsp: [],
    ocspUrl: 'http://127.0.0.1:1/',
    policy: 'policy.json',
    horizon: '7d',
    retain: '14d',
    passphraseFile: 'passphrase',
  };
  write('policy.json', JSON.stringify(policy));
  write('config.json', JSON.stringify(config));
  write('passphrase', 'unused');
  await run('publish (config and policy)', 'publish --config config.json');
}

async function fetchSources(t, { run, certificate }) {
  const root = certificate('roots/alpha');
  const sub = certificate('cross-a');
  const entry = {
    issuerName: sub.issuer.der.toString('base64'),
    serialNumber: sub.serial.toString('base64'),
  };
  const reports = [
    [/onecrl/, JSON.stringify({ data: [entry] })],
    [/certdata/, certdata([root, 'TRUSTED_DELEGATOR'])],
    [/Records/, `SHA-256 Fingerprint,Revocation Status\n${sub.fingerprint},Not Revoked\n`],
    [/./, `SHA-256 Fingerprint,X.509 Certificate (PEM)\n${sub.fingerprint},"${sub.toPem()}"\n`],
  ];
  const mirror = http.createServer(({ url }, response) =>
    response.end(reports.find(([pattern]) => pattern.test(url))[1]),
  );
  await run(
    'fetch-sources',
    `fetch-sources --out sources --mirror http://127.0.0.1:${await listening(t, mirror)}`,
  );
}

async function inspectAll({ run, write, file }, port) {
  const { profileId } = await run('inspect (state folder)', 'inspect state');
  write('selector', await fetchMessage(port, profileId));
  write('catalog', await fetchMessage(port));
  const inFeed = (prefix) =>
    `feed/alpha/${fs.readdirSync(file('feed/alpha')).findLast((name) => name.startsWith(prefix))}`;
  const subjects = {
    ...Object.fromEntries(
      ['checkpoint', 'delta', 'head', 'ledger', 'roots'].map((kind) => [kind, inFeed(kind)]),
    ),
    selector: 'selector',
    catalog: 'catalog',
    feed: 'feed',
    index: 'feed/views.json',
    state: 'state/state.lrp',
    pin: 'state/pin.lrp',
    certificates: 'chain.pem',
  };
  for (const [kind, subject] of Object.entries(subjects))
    await run(`inspect (${kind})`, `inspect ${subject} --state state --publisher publisher.pub`);
}

/** Runs the README's walk-through, with an origin that stays up while its chain is revoked. */
async function walkThrough(shell, surface) {
  const { run, start, write, file } = shell;
  const views = '--view alpha=pki/roots/alpha.pem --view both=pki/roots/both.pem';
  const publish = `publish --key publisher.key --feed feed ${views} --certs pki/intermediates.pem`;
  write(
    'chain.pem',
    ['leaf', 'intermediates'].map((name) => fs.readFileSync(file(`pki/${name}.pem`))).join(''),
  );
  await run('publish (first)', publish);
  await run('sync (first)', `sync ${FEED} --view alpha --state state`);
  await run('sync (current)', 'sync --feed feed --state state');
  await run('sync (refused)', 'sync --feed feed --view both --state state');

  const origin = await start(`serve --key pki/leaf.key --cert chain.pem ${FEED} --port 0 --metrics-port 0`);
  const seen = (wanted) => until(() => origin.events.some(({ event }) => event === wanted), wanted);
  const getAndVerify = async (when) => {
    await run(`get (${when})`, `get https://127.0.0.1:${origin.port}/ --state state`);
    await run(`verify (${when})`, 'verify chain.pem --host localhost --state state');
  };
  await getAndVerify('accepted');
  await run('verify (roots)', 'verify chain.pem --host localhost --roots pki/roots/alpha.pem');
  await run('verify (bad input)', 'verify absent.pem --host localhost --state state');
  await run('measure', `measure --algorithm p256 ${FEED} --chain chain.pem`);

  await run('publish (revoking)', `${publish} --revoked pki/cross-a.pem`);
  await run('sync (delta)', 'sync --feed feed --state state');
  origin.child.kill('SIGHUP');
  await seen('lineage-switched');
  await getAndVerify('revoked');
  await run('publish (third)', publish);
  await inspectAll(shell, origin.port);

  net
    .connect(origin.port, '127.0.0.1')
    .on('error', () => {})
    .end('no TLS');
  await seen('handshake-failed');
  const metrics = await (await fetch(`http://127.0.0.1:${origin.metricsPort}/metrics`)).text();
  for (const [, name, labels] of metrics.matchAll(/^(\w+)\{(.*)\}/gm))
    for (const [, label] of labels.matchAll(/(\w+)=/g))
      surface.add('gives', `serve metric ${name}.${label}`, 'label');
  origin.child.kill();
  await seen('stopping');
  for (const event of origin.events) addValue(surface, `serve (${event.event}) json`, event);
  await run('serve (bad input)', `serve --key absent.key --cert chain.pem ${FEED}`);
}

/** Runs the commands, and adds their exit statuses and JSON fields to `surface`. */
export async function addJson(t, surface, root) {
  const shell = newShell(t, surface, root);
  const { run } = shell;
  await run('certs', 'certs --out pki');
  await run('keygen', 'keygen --out publisher');
  await walkThrough(shell, surface);
  await publishByFiles(shell);
  await fetchSources(t, shell);
  await run('demo', 'demo --algorithm p256');
  await run('inject (one)', 'inject wrong-type');
  for (const { name, group, expected } of (await run('inject (list)', 'inject')).scenarios)
    surface.add('names', `inject ${name}`, `in ${group}`, `expects ${expected}`);
  addValue(surface, 'inject (serve) json', (await shell.start('inject no-fault --serve')).events[0]);
}
