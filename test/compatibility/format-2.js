import fs from 'node:fs';
import path from 'node:path';
import { fixtureKey } from '../helpers/fixture.js';
import { ROOT, tempFolder } from '../helpers/run.js';
import { DAY } from '../helpers/x509.js';

// Release ac79aa7 wrote test/fixtures/format-2/. Never regenerate it. The feed has the views "main" and "other", and
// one epoch a day from 1 January 2026, which is day 0 here. Every run had a root's CRL, a CCADB report, a CRL of leaves
// and a CRLite folder. Each CRL expires after six days.
//
//   Day 0, epoch 1: also OneCRL, a policy, and the operator's own lists of CAs and of leaves.
//   Day 1, epoch 2: `strict-state` is synced, with strict leaf status. Then the pinned key delegates.
//   Day 2, epoch 3: the first under the delegation. `state` is synced, with intermediates.
//   Day 3, epoch 4: two lifts, two more revoked leaves, one CA added and one dropped. OneCRL is retired.
//   Day 4, epoch 5: a renewal.
//
// `sources-day-1` has the sources of that day. In `sources-day-6`, which no run has read, the CRLs and the CCADB report
// have withdrawn all their entries.

export const FIXTURE = path.join(ROOT, 'test/fixtures/format-2');
export const dateOf = (day) => new Date(Date.UTC(2026, 0, 1) + day * DAY);
const LEAVES = fs.readdirSync(path.join(FIXTURE, 'leaves')).map((name) => path.basename(name, '.pem'));

/** Copies the fixture to a temporary folder, adds the private keys, and returns the folder. */
export function copyOfFixture(t) {
  const folder = tempFolder(t);
  fs.cpSync(FIXTURE, folder, { recursive: true });
  fs.writeFileSync(path.join(folder, 'pinned.key'), fixtureKey().privateKey);
  fs.writeFileSync(path.join(folder, 'signer.key'), fixtureKey('lrplus test fixture signer').privateKey);
  return folder;
}

/** Returns functions that work on a copy of the fixture. `api` has the exports of one build's client and publisher. */
export function actionsOn(folder, api) {
  const file = (...names) => path.join(folder, ...names);
  const feed = file('feed');
  const open = (name, day) => api.openState(file(name), { now: () => dateOf(day).getTime() });
  const verify = (leaf, state, cas = '') =>
    api.verifyChain({
      chain: fs.readFileSync(file('leaves', `${leaf}.pem`)) + cas,
      host: 'localhost',
      state,
    });

  return {
    file,
    open,
    verify,
    sync: (name, day, options) => api.sync({ feed, state: file(name), at: dateOf(day), ...options }),
    publish: (day, { views = ['main', 'other'], sources, ...options } = {}) =>
      api.publish({
        key: file('signer.key'),
        feed,
        views: Object.fromEntries(views.map((view) => [view, file('roots.pem')])),
        certs: [file('cas.pem')],
        revoked: sources && [file(sources, 'root.crl'), file(sources, 'ccadb.csv')],
        leafStatus: sources && [file(sources, 'leaves.crl'), file(sources, 'crlite')],
        at: dateOf(day),
        ...options,
      }),
    /** Verifies each leaf without a chain, so the state folder must supply its CA. */
    verdicts: async (name, day) => {
      const state = await open(name, day);
      const verdicts = {};
      for (const leaf of LEAVES) {
        verdicts[leaf] = await verify(leaf, state).then(
          ({ leafStatus }) => leafStatus,
          ({ code }) => code,
        );
      }
      return verdicts;
    },
  };
}

export const firstSync = (view) => ({ publisher: fixtureKey().publicKey, view, intermediates: true });
export const filesIn = (folder) =>
  fs
    .readdirSync(folder, { recursive: true })
    .filter((name) => fs.statSync(path.join(folder, name)).isFile())
    .sort();
