import { anchorsOf } from '#certs/path/build.js';
import { parseHost } from '#certs/path/host.js';
import { Baseline } from '#client/baseline/baseline.js';
import { ca, leaf, NOW, party } from './x509.js';

/** The valid paths, or the message of the refusal. */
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

/** Judges Server → Sub → Root. Each of the three is given as options for it, or ready made. */
export async function judge({ root = {}, sub = {}, server = {}, ...options }) {
  const made = (given, make) => (given.der ? given : make(given));
  const chain = [
    made(server, (terms) => leaf(SERVER, SUB, terms)),
    made(sub, (terms) => ca(SUB, ROOT, terms)),
  ];
  const result = await validate(chain, [made(root, (terms) => ca(ROOT, ROOT, terms))], options);
  return typeof result === 'string' ? result : 'accepted';
}

/** Runs rows of `[what, case, expected]`, where `expected` is a pattern for the refusal or absent. */
export async function judgeAll(t, rows) {
  for (const [what, given, expected = /^accepted$/] of rows) t.match(await judge(given), expected, what);
}
