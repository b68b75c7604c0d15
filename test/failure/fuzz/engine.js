import { InputError, Rejection, UpdateError } from 'lrplus/client';

const MAX_INPUT = 300_000;
const MAX_ALLOCATION = 64_000_000;
/** Boundary values, lengths and delimiters that often expose parser bugs. */
const SPECIAL_VALUES = [
  [0],
  [1],
  [0x7f],
  [0x80],
  [0xff],
  [0x30, 0x80],
  [0x84, 0x7f, 0xff, 0xff, 0xff],
  [0xff, 0xff, 0xff, 0x7f],
  Array(9).fill(0xff),
  ...['"', '\n', '-----', '\\', ',', '[', 'null', '1e999', '-1', '__proto__', ' '].map((text) =>
    Buffer.from(text),
  ),
];

/** Returns a seeded random number generator (xorshift32), so that a failure can be reproduced. */
function generator(seed) {
  let state = Math.imul(seed, 0x9e3779b1) || 1;
  return (below) => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) % below;
  };
}

function mutate(bytes, samples, pick) {
  const at = pick(bytes.length + 1);
  const splice = (removed, added) =>
    Buffer.concat([bytes.subarray(0, at), Buffer.from(added), bytes.subarray(at + removed)]).subarray(
      0,
      MAX_INPUT,
    );
  const special = SPECIAL_VALUES[pick(SPECIAL_VALUES.length)];
  const other = samples[pick(samples.length)];
  const piece = bytes.subarray(at, at + 1 + pick(24));
  const changes = [
    () => splice(1, [bytes[at] ^ (1 << pick(8))]),
    () => splice(1, [bytes[at] + pick(5) - 2]),
    () => splice(1, [pick(256)]),
    () => splice(special.length, special),
    () => splice(0, special),
    () => splice(1 + pick(32), []),
    () => splice(Infinity, []),
    () => splice(pick(40), other.subarray(pick(other.length)).subarray(0, pick(200))),
    // Long repeats expose quadratic work and deep recursion.
    () =>
      splice(
        0,
        Buffer.concat(
          Array(pick(20) === 0 ? 100_000 : 1 + pick(4)).fill(pick(2) ? piece : Buffer.from(special)),
        ),
      ),
  ];
  // Half of all changes keep the length, and so get past the outer framing.
  return changes[pick(pick(2) ? 4 : changes.length)]();
}

/** Runs `parse` on mutated samples. Each call must return or throw an lrplus error, within `maxSeconds` of CPU time. */
export async function fuzz({ samples, parse }, { seed, runs, maxSeconds = 5 }) {
  const pick = generator(seed);
  const result = { values: 0, refusals: 0, failures: [] };
  for (let run = 0; run < runs && result.failures.length < 3; run++) {
    let input = samples[run % samples.length];
    for (let changes = run < samples.length ? 0 : 1 + pick(3); changes > 0; changes--)
      input = mutate(input, samples, pick);
    const fail = (what) =>
      result.failures.push({ seed, run, what, input: input.toString('base64', 0, 1500) });
    const time = process.cpuUsage();
    const memory = process.memoryUsage.rss();
    try {
      await parse(Buffer.from(input));
      result.values++;
    } catch (error) {
      const ours = error instanceof InputError || error instanceof Rejection || error instanceof UpdateError;
      if (!ours || run < samples.length) fail(error.stack);
      result.refusals++;
    }
    if (process.cpuUsage(time).user > maxSeconds * 1e6) fail('too slow');
    if (process.memoryUsage.rss() - memory > MAX_ALLOCATION) fail('too much memory');
  }
  return result;
}
