import { openState, sync, verifyChain } from 'lrplus/client';
import { withoutTimeWarnings, newWorld } from './world.js';
import * as x from './x509.js';

/** Sets up a root, an issuing CA and a feed, for tests of leaf status. An input may be a path, bytes or a certificate. */
export async function leafWorld(t) {
  const world = await newWorld(t);
  const owner = x.party('Root');
  const issuer = x.party('Issuer');
  const server = x.party('server');
  const long = { notBefore: x.NOW - 400 * x.DAY };
  const root = x.ca(owner, owner, long);
  const ca = x.ca(issuer, owner, long);
  let files = 0;
  const file = (input) =>
    typeof input === 'string' && !input.includes('\n')
      ? input
      : world.write(`input-${++files}`, input.toPem?.() ?? input);
  const rootFile = file(root);
  const caFile = file(ca);

  function publish({ day = 0, views = { v: rootFile }, certs = [rootFile, caFile], ...options } = {}) {
    const lists = ['leafStatus', 'revoked', 'lift'].map((name) => [name, options[name]?.map(file)]);
    const roots = Object.entries(views).map(([view, given]) => [view, [given].flat().map(file)]);
    return world.publish({
      ...options,
      ...Object.fromEntries(lists),
      views: Object.fromEntries(roots),
      certs: certs.map(file),
      at: new Date(x.NOW + day * x.DAY),
    });
  }

  const update = (view = 'v', options = {}) =>
    sync({
      feed: world.feed,
      publisher: world.publisher.publicKey,
      view,
      state: world.stateFolder(view),
      ...options,
    });

  /** Syncs a client and verifies each leaf. Returns each leaf's status or refusal reason, joined by commas. */
  async function verifyLeaves(
    leaves,
    { day = 0, view = 'v', host = 'localhost', chain = [ca], ...options } = {},
  ) {
    await update(view, options);
    const state = await openState(world.stateFolder(view), { now: () => x.NOW + day * x.DAY });
    const verdicts = [leaves].flat().map((leaf) =>
      verifyChain({ chain: x.pem(leaf, chain), host, state }).then(
        ({ leafStatus }) => leafStatus,
        ({ code }) => code,
      ),
    );
    return (await Promise.all(verdicts)).join();
  }

  /** Publishes, and returns the warnings, except those about the date and about a view with no status source. */
  const warnings = async (options) =>
    withoutTimeWarnings((await publish(options)).warnings).filter(
      (each) => !/it has no revocation source/.test(each),
    );
  const leaf = (terms) => x.leaf(server, issuer, terms);
  return { world, owner, issuer, server, root, ca, file, publish, warnings, update, verifyLeaves, leaf };
}
