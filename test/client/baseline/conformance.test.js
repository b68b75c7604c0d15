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

/** Through the baseline that `connect` uses. */
async function judge(given) {
  const roots = dersOf(given.roots).map((der) => Certificate.parse(der));
  const result = await validate(dersOf(given.chain), roots, optionsOf(given));
  return typeof result === 'string'
    ? { verdict: 'reject', why: result }
    : { verdict: 'accept', why: 'accepted' };
}

async function checkRequired(t, given) {
  const { verdict, why } = await judge(given);
  t.equal(verdict, given.expected, `${given.id}: ${why}`);
  if (given.host === null) return;
  const options = optionsOf(given);
  const [chain, roots] = [given.chain, given.roots].map((pem) => [pem].flat().join('\n'));
  t.equal(
    await outcome(validateChain({ chain, ...options }, roots, options.at)),
    given.expected === 'accept' ? 'accepted' : 'baseline-failed',
    'and as a file',
  );
}

t.test('x509-limbo', needsData(), async (t) => {
  const cases = ['x509-limbo', 'x509-limbo-more'].flatMap(
    (name) => readData(`conformance/${name}.json`).cases,
  );
  const other = [];
  for (const given of cases) {
    if (!given.lintOnly) await checkRequired(t, given);
    else if ((await judge(given)).verdict !== given.expected) other.push(given.id);
  }
  t.ok(cases.length >= 173);
  t.comment(`${other.length} lintOnly cases get the other verdict:\n${other.join('\n')}`);
});

t.test('PKITS, Chromium, rustls/webpki and ML-DSA roots', needsData(), async (t) => {
  const { suites } = readData('conformance/other-suites.json');
  for (const { name, cases } of suites) {
    await t.test(name, async (t) => {
      for (const given of cases) await checkRequired(t, given);
    });
  }
  t.ok(suites.flatMap(({ cases }) => cases).length >= 313);
});
