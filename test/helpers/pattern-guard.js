import { Has } from 'tcompare';

// `t.has`, `t.match`, `t.rejects` and their variants check only what a pattern lists, so `{ warnings: [] }` matches any
// warnings. .taprc loads this file into each test process, to make such a pattern an error wherever it comes from.

function matchesAnything(pattern) {
  if (pattern instanceof RegExp) return pattern.source === '(?:)';
  if (pattern instanceof Map || pattern instanceof Set) return pattern.size === 0;
  const isPlain = Array.isArray(pattern) || pattern?.constructor === Object;
  return isPlain && Object.keys(pattern).length === 0;
}

// All of these assertions compare with `Has` or a subclass, which calls this method for each part of the pattern.
const simpleMatch = Reflect.get(Has.prototype, 'simpleMatch');
Has.prototype.simpleMatch = function () {
  if (matchesAnything(this.expect)) {
    const where = this.key === undefined ? 'the pattern' : `"${String(this.key)}" in the pattern`;
    throw new Error(
      `${where} is empty, so it matches anything; use t.same, or { length: 0 } for an empty array`,
    );
  }
  simpleMatch.call(this);
};
