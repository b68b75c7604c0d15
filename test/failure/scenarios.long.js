import t from 'tap';
import { runScenario, SCENARIOS } from '#scripts/lab/inject/scenarios.js';

t.equal(new Set(SCENARIOS.map(({ name }) => name)).size, SCENARIOS.length, 'names are unique');

for (const scenario of SCENARIOS) {
  t.test(`${scenario.name}: ${scenario.fault}`, async (t) => {
    const inCatalogMode = 'wire' in scenario ? [{ mode: 'catalog' }] : [];
    for (const options of [{}, ...inCatalogMode]) {
      const { outcome, applicationBytes, stateUnchanged, passed } = await runScenario(scenario, options);
      t.equal(outcome, scenario.expected);
      t.equal(
        applicationBytes > 0,
        scenario.expected === 'accepted',
        'application bytes cross only on acceptance',
      );
      t.same([stateUnchanged, passed], [true, true]);
    }
  });
}

t.test('the harness can fail', async (t) => {
  const find = (wanted) => SCENARIOS.find(({ name }) => name === wanted);
  t.match(await runScenario({ ...find('no-fault'), expected: 'revoked' }), { passed: false });
  // With `early` the request leaves on the client's own derivation, as designed, and the harness counts it.
  const early = await runScenario(find('absent-message'), { early: true });
  t.same([early.outcome, early.applicationBytes > 0, early.passed], ['no-selector', true, false]);
});
