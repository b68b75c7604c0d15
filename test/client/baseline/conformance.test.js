import t from 'tap';
import { validateChain } from '#client/verify-chain.js';
import { Certificate } from '#certs/certificate.js';
import { readPem } from '#certs/files/pem.js';
import { validate } from '../../helpers/paths.js';
import { needsData, readData } from '../../helpers/run.js';
import { outcome } from '../../helpers/world.js';

const dersOf = (text) => readPem(text).map(({ der }) => der);

t.test('x509-limbo, through the baseline that connect uses', needsData(), async (t) => {
  const { cases } = readData('conformance/x509-limbo.json');
  const lenient = [];
  for (const { id, roots, chain, host, at, maxDepth, expected, lintOnly } of cases) {
    const options = { host, at: at ? Date.parse(at) : Date.now(), maxDepth: maxDepth ?? undefined };
    const result = await validate(
      dersOf(chain),
      dersOf(roots).map((der) => Certificate.parse(der)),
      options,
    );
    const verdict = typeof result === 'string' ? 'reject' : 'accept';
    if (lintOnly) lenient.push(...(verdict === expected ? [] : [`${id} (${verdict})`]));
    else {
      t.equal(verdict, expected, `${id}: ${verdict === 'reject' ? result : 'accepted'}`);
      t.equal(
        await outcome(validateChain({ chain, ...options }, roots, options.at)),
        expected === 'accept' ? 'accepted' : 'baseline-failed',
        'and as a file',
      );
    }
  }
  t.ok(cases.length >= 130);
  t.comment(`lintOnly cases with the other verdict:\n${lenient.join('\n')}`);
});
