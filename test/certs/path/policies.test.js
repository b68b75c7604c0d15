import t from 'tap';
import { satisfiesPolicies } from '#certs/path/policies.js';
import { validate } from '../../helpers/paths.js';
import { lrplus } from '../../helpers/run.js';
import { newWorld } from '../../helpers/world.js';
import { ca, ext, leaf, party, pem } from '../../helpers/x509.js';

const P = '1.2.3.1';
const Q = '1.2.3.2';
const R = '1.2.3.3';
const ANY = '2.5.29.32.0';
const keys = Array.from({ length: 6 }, () => party('unnamed'));
const { policies, mappings, inhibitAny } = ext;
const explicit = (skip) => ext.policyConstraints({ explicit: skip });
const SELF_ISSUED = null;

/** Validates a chain. `levels` has the extensions of each certificate below the root, down to the leaf. */
async function chain(...levels) {
  const parties = [{ ...keys[0], subject: 'CA 0' }];
  const certificates = levels.map((extensions, i) => {
    parties.push({
      ...keys[i + 1],
      subject: extensions.includes(SELF_ISSUED) ? parties[i].subject : `CA ${i + 1}`,
    });
    return (i === levels.length - 1 ? leaf : ca)(parties[i + 1], parties[i], { extensions });
  });
  const result = await validate(certificates.toReversed(), [ca(parties[0])]);
  return typeof result === 'string' ? result.replace(/.*no certificate policy.*/, 'no policy') : 'ok';
}

t.test('RFC 5280 policy processing, for a client that accepts any policy', async (t) => {
  const rows = [
    ['ok', 'different policies, with none required', [policies(P)], [policies(Q)]],
    ['ok', 'a mapping of a policy that nobody asserts', [mappings([P, Q])], []],
    ['ok', 'required and present', [explicit(0), policies(P, Q)], [policies(Q, R)]],
    ['no policy', 'required and absent', [explicit(0), policies(P)], []],
    ['no policy', 'required and different', [explicit(0), policies(P)], [policies(Q)]],
    ['no policy', 'lost before it was required', [], [explicit(0), policies(P)], [policies(P)]],
    ['no policy', 'required by the leaf itself', [policies(P)], [explicit(0)]],
    ['no policy', 'required after one more', [explicit(1), policies(P)], []],
    ['ok', 'required only after the path ends', [explicit(2), policies(P)], []],
    ['no policy', 'required after two more', [explicit(2), policies(P)], [], []],
    ['no policy', 'a later CA cannot relax it', [explicit(0), policies(P)], [explicit(9), policies(P)], []],
    ['ok', 'a self-issued CA does not count', [explicit(2), policies(P)], [SELF_ISSUED], []],
    ['no policy', 'a self-issued leaf counts', [explicit(1), policies(P)], [SELF_ISSUED]],
    ['ok', 'anyPolicy above', [explicit(0), policies(ANY)], [policies(Q)]],
    ['ok', 'anyPolicy in between', [explicit(0), policies(P)], [policies(ANY)], [policies(P)]],
    ['no policy', 'anyPolicy does not widen', [explicit(0), policies(P)], [policies(ANY)], [policies(Q)]],
    ['no policy', 'anyPolicy inhibited', [explicit(0), inhibitAny(0), policies(ANY)], [policies(ANY)]],
    [
      'ok',
      'anyPolicy inhibited later',
      [explicit(0), inhibitAny(1), policies(P)],
      [policies(ANY)],
      [policies(P)],
    ],
    [
      'no policy',
      'anyPolicy used after it is inhibited',
      [explicit(0), inhibitAny(1), policies(P)],
      [policies(ANY)],
      [policies(ANY)],
    ],
    [
      'ok',
      'anyPolicy is never inhibited for a self-issued CA',
      [explicit(0), inhibitAny(0), policies(P)],
      [SELF_ISSUED, policies(ANY)],
      [policies(P)],
    ],
    ['ok', 'mapped', [explicit(0), policies(P), mappings([P, Q])], [policies(Q)]],
    ['no policy', 'mapped away', [explicit(0), policies(P), mappings([P, Q])], [policies(P)]],
    ['no policy', 'mapped from nothing', [explicit(0), policies(R), mappings([P, Q])], [policies(Q)]],
    [
      'ok',
      'mapped from anyPolicy',
      [explicit(0), policies(ANY), mappings([P, Q]), inhibitAny(0)],
      [policies(Q)],
    ],
    [
      'ok',
      "a leaf's mappings are ignored",
      [ext.policyConstraints({ explicit: 0, mapping: 0 }), policies(P)],
      [policies(P), mappings([P, Q])],
    ],
    [
      'no policy',
      'mapping inhibited',
      [ext.policyConstraints({ explicit: 0, mapping: 0 }), policies(P)],
      [policies(P), mappings([P, Q])],
      [policies(P, Q)],
    ],
    [
      'ok',
      'mapping inhibited later',
      [ext.policyConstraints({ explicit: 0, mapping: 1 }), policies(P)],
      [policies(P), mappings([P, Q])],
      [policies(Q)],
    ],
    [
      'no policy',
      'mapping used after it is inhibited',
      [ext.policyConstraints({ explicit: 0, mapping: 1 }), policies(P)],
      [policies(P)],
      [policies(P), mappings([P, Q])],
      [policies(Q)],
    ],
  ];
  for (const [expected, what, ...levels] of rows) t.equal(await chain(...levels), expected, what);
  t.match(await chain([mappings([P, Q], [ANY, Q])], []), /maps anyPolicy/);
  t.match(await chain([mappings([P, ANY])], []), /maps anyPolicy/);
  t.match(await chain([ext.policyConstraints({ explicit: 5, critical: false })], []), /not critical/);
});

t.test('mapping is allowed unless it is inhibited, and policies count against the budget', async (t) => {
  t.equal(
    await chain([explicit(0), policies(P)], [policies(P)], [policies(P), mappings([P, Q])], [policies(Q)]),
    'ok',
  );
  const spent = [];
  const [root, sub, server] = ['Root', 'Sub', 'Server'].map((subject) => party(subject));
  const path = [
    leaf(server, sub, { extensions: [policies(Q)] }),
    ca(sub, root, { extensions: [explicit(0), policies(P, R), mappings([P, Q], [R, Q])] }),
    ca(root),
  ];
  t.ok(satisfiesPolicies(path, { spend: (_, amount) => spent.push(amount) }));
  t.same(spent, [1 + 2 + 2, 1 + 1]);
});

t.test("a root's own policy extensions are not enforced, and verify and publish warn of them", async (t) => {
  const world = await newWorld(t);
  const [rootKey, subKey, server] = ['Root', 'Sub', 'Server'].map((subject) => party(subject));
  const root = ca(rootKey, rootKey, {
    extensions: [explicit(0), inhibitAny(0), policies(P), mappings([P, Q])],
  });
  const sub = ca(subKey, rootKey, { extensions: [inhibitAny(0)] });
  const roots = world.write('root.pem', pem(root));
  const sent = world.write('chain.pem', pem(leaf(server, subKey), sub));
  const warning =
    /the root "Root" has policy extensions \(policy constraints, policy mappings, inhibit anyPolicy\)/;
  t.match(await lrplus(['verify', sent, '--host', 'localhost', '--roots', roots]), {
    status: 0,
    stderr: warning,
  });

  const warnings = async (...stores) =>
    (await world.publish({ views: { v: stores }, certs: [sent] })).warnings;
  t.match(await warnings(world.files.views.alpha), { length: 1, 0: /it has no revocation source/ });
  t.match(await warnings(world.files.views.alpha, roots), { length: 1, 0: warning });
  t.same(await warnings(world.files.views.alpha, roots), [], 'the warning is not repeated');
});
