/**
 * The package's public interface, as lines of `FLOW PLACE: ALTERNATIVE | …`. The flow is `takes` for a value that the
 * user supplies, `gives` for a value that the user reads, and `names` for an exported type, which may be used either way.
 */
export class Surface {
  #lines = new Map();

  static parse(text) {
    const surface = new Surface();
    for (const line of text.trim().split('\n')) {
      const [, flow, place, alternatives] = /^(\w+) (.+?): (.+)$/.exec(line);
      surface.add(flow, place, ...alternatives.split(' | '));
    }
    return surface;
  }

  add(flow, place, ...alternatives) {
    const key = `${flow} ${place}`;
    this.#lines.set(key, new Set([...(this.#lines.get(key) ?? []), ...alternatives]));
  }

  toString() {
    const line = ([key, alternatives]) => `${key}: ${[...alternatives].sort().join(' | ')}\n`;
    return [...this.#lines].map(line).sort().join('');
  }

  /** Lists the differences that could break a program written against `released`. */
  breaksOf(released) {
    const breaks = [];
    for (const [key, before] of released.#lines) {
      const now = this.#lines.get(key);
      if (!now) {
        breaks.push(`${key} is gone`);
        continue;
      }
      for (const lost of before) if (!now.has(lost)) breaks.push(`${key} has lost ${lost}`);
      // A new string value, such as a reason code, is no break: the docs say that these lists may grow.
      const isNewType = (each) => !before.has(each) && !each.startsWith('"');
      if (key.startsWith('gives '))
        for (const added of [...now].filter(isNewType)) breaks.push(`${key} may now be ${added}`);
    }
    for (const [key, now] of this.#lines) {
      const [, parent] = /^(takes .+)(\.\w+|\(\d+\)| --[\w-]+)$/.exec(key) ?? [];
      // An exported function is recorded under `gives` and its parameters under `takes`, so look in both.
      const wasKnown =
        parent && [parent, parent.replace('takes', 'gives')].some((each) => released.#lines.has(each));
      if (wasKnown && !released.#lines.has(key) && !now.has('absent'))
        breaks.push(`${key} is new, and required`);
    }
    return breaks;
  }
}
