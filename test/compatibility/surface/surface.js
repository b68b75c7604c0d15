/**
 * What a program can rely on, as lines of `FLOW PLACE: ALTERNATIVE | …`. The flow is `takes` where the program
 * supplies the value, `gives` where it reads it, and `names` for an exported type, which it may use either way.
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

  /** How a program written against `released` can fail on this surface. */
  breaksOf(released) {
    const breaks = [];
    for (const [key, before] of released.#lines) {
      const now = this.#lines.get(key);
      if (!now) {
        breaks.push(`${key} is gone`);
        continue;
      }
      for (const lost of before) if (!now.has(lost)) breaks.push(`${key} has lost ${lost}`);
      // Lists of words, such as the reasons, are documented to grow.
      const isSurprise = (each) => !before.has(each) && !each.startsWith('"');
      if (key.startsWith('gives '))
        for (const added of [...now].filter(isSurprise)) breaks.push(`${key} may now be ${added}`);
    }
    for (const [key, now] of this.#lines) {
      const [, parent] = /^(takes .+)(\.\w+|\(\d+\)| --[\w-]+)$/.exec(key) ?? [];
      // A function is given, and takes its arguments.
      const wasKnown =
        parent && [parent, parent.replace('takes', 'gives')].some((each) => released.#lines.has(each));
      if (wasKnown && !released.#lines.has(key) && !now.has('absent'))
        breaks.push(`${key} is new, and required`);
    }
    return breaks;
  }
}
