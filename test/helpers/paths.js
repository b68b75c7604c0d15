import { anchorsOf } from '#certs/path/build.js';
import { parseHost } from '#certs/path/host.js';
import { Baseline } from '#client/baseline/baseline.js';
import { ca, leaf, NOW, party } from './x509.js';

/** Runs baseline validation. Returns the valid paths, or the error message if there are none. */
export async function validate(
  chain,
  roots,
  { host = 'localhost', at = NOW, baseline = new Baseline(anchorsOf(roots)), ...rest } = {},
) {
  try {
    const ders = chain.map((certificate) => certificate.der ?? certificate);
    return (await baseline.validate({ chain: ders, host: host && parseHost(host), at, ...rest })).map(
      ({ path }) => path,
    );
  } catch (error) {
    if (error.code !== 'baseline-failed') throw error;
    return error.message;
  }
}

export const [ROOT, SUB, SERVER] = ['Root', 'Sub', 'Server'].map((subject) => party(subject));

/** Validates Server → Sub → Root, and returns `accepted` or the error message. Each is a certificate, or its options. */
export async function validateThreeLevels({ root = {}, sub = {}, server = {}, ...options }) {
  const made = (given, make) => (given.der ? given : make(given));
  const chain = [
    made(server, (terms) => leaf(SERVER, SUB, terms)),
    made(sub, (terms) => ca(SUB, ROOT, terms)),
  ];
  const result = await validate(chain, [made(root, (terms) => ca(ROOT, ROOT, terms))], options);
  return typeof result === 'string' ? result : 'accepted';
}

/** Checks rows of `[title, chain, expected]`. `expected` matches the error message; without it the chain must pass. */
export async function checkCases(t, rows) {
  for (const [what, given, expected = /^accepted$/] of rows)
    t.match(await validateThreeLevels(given), expected, what);
}
