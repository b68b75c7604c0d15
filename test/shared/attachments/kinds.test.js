import fs from 'node:fs';
import t from 'tap';
import { openState } from 'lrplus/client';
import { filesFor, verifyFile } from '#shared/attachments/attachment.js';
import { encodeIntermediates } from '#shared/attachments/intermediates.js';
import { ATTACHMENTS } from '#shared/attachments/kinds.js';
import { encodeRoots } from '#shared/attachments/roots.js';
import { UpdateError } from '#shared/base/errors.js';
import { certId } from '#shared/base/identity.js';
import { newWorld } from '../../helpers/world.js';
import { ca, DAY, NOW, party, pem } from '../../helpers/x509.js';

const ROOT = party('Root');
const TERMS = { notBefore: NOW - 50 * DAY };
const root = ca(ROOT, ROOT, TERMS);
const cas = ['A', 'B', 'C'].map((name) => ca(party(name), ROOT, TERMS));

t.test('one row in the table has a new kind published, fetched, verified, stored and pruned', async (t) => {
  // This kind has each certificate of the view as a file of its own.
  ATTACHMENTS.samples = {
    label: 'samples',
    prefix: 'samples',
    isEssential: true,
    isForOrigins: false,
    keptWith: 'head',
    digestOf: certId,
    partsOf: ({ certificates }) => certificates.entries().map(([digest]) => ({ digest })),
    open: (parts) => [...parts.keys()].sort(),
  };
  t.teardown(() => delete ATTACHMENTS.samples);
  const world = await newWorld(t);
  const folder = world.stateFolder('v');
  const publish = (certificate, daysAgo) =>
    world.publish({
      views: { v: world.write('root.pem', pem(root)) },
      certs: [world.write('ca.pem', pem(certificate))],
      at: new Date(NOW - daysAgo * DAY),
    });
  const nameOf = ({ der }) => `samples-${certId(der).slice(0, 16)}.lrp`;
  const namesOf = (...certificates) => certificates.map(nameOf).sort();
  const samplesIn = (path) =>
    fs
      .readdirSync(path)
      .filter((name) => name.startsWith('samples-'))
      .sort();
  const inForce = async () => (await openState(folder)).context.verifier.live.inForce;

  await publish(cas[0], 3);
  await world.sync('v');
  t.same((await inForce()).samples, [certId(root.der), certId(cas[0].der)].sort());

  await publish(cas[1], 2);
  world.write(`feed/v/${nameOf(cas[1])}`, cas[0].der);
  await t.rejects(world.sync('v'), { code: 'root-mismatch', message: /nothing was installed.*samples/ });
  t.equal((await inForce()).state.epoch, 1);

  await publish(cas[2], 1);
  const { open } = ATTACHMENTS.samples;
  ATTACHMENTS.samples.open = (parts) => {
    if (parts.has(certId(cas[2].der))) throw new UpdateError('malformed-update', 'its format is unknown');
    return open(parts);
  };
  await t.rejects(
    world.sync('v'),
    {
      code: 'malformed-update',
      message: /nothing was installed.*samples could not be loaded: its format is unknown/,
    },
    'a part that matches the signed state, but cannot be opened, is refused',
  );
  t.equal((await inForce()).state.epoch, 1);

  ATTACHMENTS.samples.open = open;
  await world.sync('v');
  t.same(samplesIn(`${folder}/samples`), namesOf(root, cas[2]), 'the client keeps the installed parts alone');
  t.same(
    samplesIn(world.path('feed/v')),
    namesOf(root, cas[1], cas[2]),
    'the feed keeps those of two epochs',
  );

  fs.writeFileSync(`${folder}/samples/${nameOf(root)}`, 'damaged');
  await t.rejects(openState(folder), { code: 'state-damaged', message: /1 part of its samples is missing/ });
  t.match((await world.sync('v')).warnings, { length: 1, 0: /repaired/ });
  t.equal((await inForce()).samples.length, 2);
});

t.test('a bundle must hold exactly the expected parts', async (t) => {
  const [a, b, c] = cas.map(({ der }) => der);
  const check = (kind, file) => {
    const [expected] = filesFor(kind, [{ digest: certId(a) }, { digest: certId(b) }]);
    return [...verifyFile(kind, expected, file).values()];
  };
  for (const [kind, encode] of [
    [ATTACHMENTS.roots, encodeRoots],
    [ATTACHMENTS.intermediates, encodeIntermediates],
  ]) {
    t.same(check(kind, encode([a, b])), [a, b]);
    for (const contents of [[], [a], [a, a], [a, c], [a, b, b], [a, b, c]])
      t.throws(() => check(kind, encode(contents)), { code: 'root-mismatch' });
  }
  t.throws(
    () => check(ATTACHMENTS.roots, encodeRoots([b, a])),
    { code: 'root-mismatch' },
    'roots have one order',
  );
  t.same(check(ATTACHMENTS.intermediates, encodeIntermediates([b, a])), [b, a], 'intermediates have any');
});
