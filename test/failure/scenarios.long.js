import t from 'tap';
import { runScenario, SCENARIOS } from '#scripts/lab/inject/scenarios.js';

t.equal(new Set(SCENARIOS.map(({ name }) => name)).size, SCENARIOS.length, 'scenario names are unique');

for (const scenario of SCENARIOS) {
  t.test(`${scenario.name}: ${scenario.fault}`, async (t) => {
    const inCatalogMode = 'wire' in scenario ? [{ mode: 'catalog' }] : [];
    for (const options of [{}, ...inCatalogMode]) {
      const { outcome, applicationBytes, stateUnchanged, passed } = await runScenario(scenario, options);
      t.equal(outcome, scenario.expected);
      t.equal(
        applicationBytes > 0,
        scenario.expected === 'accepted',
        'application data is exchanged only if the connection is accepted',
      );
      t.same([stateUnchanged, passed], [true, true]);
    }
  });
}

t.test('a scenario fails on the wrong outcome, or if data is sent before a refusal', async (t) => {
  const find = (wanted) => SCENARIOS.find(({ name }) => name === wanted);
  t.match(await runScenario({ ...find('no-fault'), expected: 'revoked' }), { passed: false });
  // With `early`, the client sends its request before the selector arrives, by design. Those bytes must be counted.
  const early = await runScenario(find('absent-message'), { early: true });
  t.same([early.outcome, early.applicationBytes > 0, early.passed], ['no-selector', true, false]);
});
