/** Caches the result of `compute` for each object, until that object is garbage collected. */
export function memoize<Key extends object, Value>(compute: (key: Key) => Value): (key: Key) => Value {
  const results = new WeakMap<Key, Value>();
  return (key) => results.get(key) ?? results.set(key, compute(key)).get(key)!;
}
