interface Spread {
  readonly median: number;
  /** The first and third quartile. */
  readonly low: number;
  readonly high: number;
}

type Target = { readonly atMost: number } | { readonly atLeast: number };

/** One row of the results. */
export interface Finding {
  readonly work: string;
  readonly ratio: Spread;
  readonly target?: Target;
  /** The medians behind the ratio, with their units. */
  readonly detail: string;
}

/** Runs one group of measurements. `data` is the folder of real data. */
export type Benchmark = (data: string) => Promise<Finding[]>;

export function spreadOf(values: readonly number[]): Spread {
  const sorted = values.toSorted((a, b) => a - b);
  const at = (share: number): number => sorted[Math.round(share * (sorted.length - 1))]!;
  return { median: at(0.5), low: at(0.25), high: at(0.75) };
}

function median(values: readonly number[]): number {
  return Number(spreadOf(values).median.toPrecision(3));
}

/** Takes the ratio of `ours` to `peer` within each round, so that a slow period on the machine affects both sides. */
export function compare(
  work: string,
  ours: readonly number[],
  peer: readonly number[],
  unit: string,
  target?: Target,
): Finding {
  const ratio = spreadOf(ours.map((value, round) => value / peer[round]!));
  return { work, ratio, target, detail: `${median(ours)} against ${median(peer)} ${unit}` };
}

/** Runs every contender once a round, in rotating order, after `warmUps` rounds that do not count. */
export async function interleave<Name extends string, T = number>(
  rounds: number,
  contenders: Record<Name, () => Promise<T> | T>,
  warmUps = 1,
): Promise<Record<Name, T[]>> {
  const names = Object.keys(contenders) as Name[];
  const results = Object.fromEntries(names.map((name) => [name, [] as T[]])) as Record<Name, T[]>;
  for (let round = 0; round < warmUps + rounds; round++) {
    for (let i = 0; i < names.length; i++) {
      const name = names[(i + round) % names.length]!;
      const value = await contenders[name]();
      if (round >= warmUps) results[name].push(value);
    }
  }
  return results;
}

export async function milliseconds(work: () => unknown): Promise<number> {
  const started = performance.now();
  await work();
  return performance.now() - started;
}

export function microsecondsEach(times: number, work: (index: number) => unknown): number {
  const started = performance.now();
  for (let i = 0; i < times; i++) work(i);
  return (1000 * (performance.now() - started)) / times;
}

/** Calls `work` a total of `times` times, with `width` calls in progress at once. */
export async function inParallel(
  times: number,
  width: number,
  work: (index: number) => Promise<unknown>,
): Promise<void> {
  let started = 0;
  const lane = async (): Promise<void> => {
    while (started < times) await work(started++);
  };
  await Promise.all(Array.from({ length: width }, lane));
}
