import t from 'tap';
import { Certificate } from '#certs/certificate.js';
import { readPem } from '#certs/files/pem.js';
import { validateChain } from '#client/verify-chain.js';
import { validate } from '../../helpers/paths.js';
import { needsData, readData } from '../../helpers/run.js';
import { outcome } from '../../helpers/world.js';

const dersOf = (pem) => [pem].flat().flatMap((text) => readPem(text).map(({ der }) => der));

const optionsOf = ({ host, at, maxDepth }) => ({
  host,
  at: at ? Date.parse(at) : Date.now(),
  maxDepth: maxDepth ?? undefined,
});

/** Runs a case through the baseline validation that `connect` uses. */
async function validateCase(given) {
  const roots = dersOf(given.roots).map((der) => Certificate.parse(der));
  const result = await validate(dersOf(given.chain), roots, optionsOf(given));
  return typeof result === 'string'
    ? { verdict: 'reject', why: result }
    : { verdict: 'accept', why: 'accepted' };
}

/** Asserts the expected verdict, both for a handshake's chain and for a file. Returns the first of the two. */
async function checkRequired(t, given) {
  const { verdict, why } = await validateCase(given);
  t.equal(verdict, given.expected, `${given.id}: ${why}`);
  if (given.host === null) return { verdict };
  const options = optionsOf(given);
  const [chain, roots] = [given.chain, given.roots].map((pem) => [pem].flat().join('\n'));
  t.equal(
    await outcome(validateChain({ chain, ...options }, roots, options.at)),
    given.expected === 'accept' ? 'accepted' : 'baseline-failed',
    'the same chain in a file gets the same verdict',
  );
  return { verdict };
}

t.test('x509-limbo gives the score that the README states', needsData(), async (t) => {
  const cases = ['x509-limbo', 'x509-limbo-more'].flatMap(
    (name) => readData(`conformance/${name}.json`).cases,
  );
  const wrong = [];
  for (const given of cases) {
    const { verdict } = given.lintOnly ? await validateCase(given) : await checkRequired(t, given);
    if (verdict !== given.expected) wrong.push(given.id);
  }
  t.equal(cases.length, 173, 'all cases');
  t.equal(cases.filter(({ lintOnly }) => !lintOnly).length, 134, 'required cases');
  t.equal(cases.length - wrong.length, 143, 'cases with the expected verdict');
  t.comment(`${wrong.length} cases get the other verdict:\n${wrong.join('\n')}`);
});

t.test(
  'every case from PKITS, Chromium, rustls/webpki and the ML-DSA roots passes',
  needsData(),
  async (t) => {
    const { suites } = readData('conformance/other-suites.json');
    for (const { name, cases } of suites) {
      await t.test(name, async (t) => {
        for (const given of cases) await checkRequired(t, given);
      });
    }
    t.ok(suites.flatMap(({ cases }) => cases).length >= 313);
  },
);
