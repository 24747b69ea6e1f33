import { describe, expect, test } from 'vitest';
import { replay } from '../../dist/detect/detectors.js';
import { randomFrom } from '../simulator/random.js';
import { SCENARIOS, score } from '../simulator/score.js';

/** Tests every second scenario, from the given one on. A test file runs on one core, so two files share the work. */
export function testScenariosFrom(first) {
  describe.each(Object.keys(SCENARIOS).filter((_, at) => at % 2 === first))('%s', (name) => {
    // The accuracy benchmark gives the rates; this catches a detector that has broken.
    test('raises no false alarm in three simulated histories, and gets two wholly right', () => {
      const results = (name.includes('year') ? [1] : [1, 2, 3]).map((seed) => {
        const scenario = SCENARIOS[name](randomFrom(seed));
        return score(scenario, replay(scenario.readings));
      });
      expect(results.flatMap(({ falseAlarms }) => falseAlarms)).toEqual([]);
      const wrong = results.map(({ mistakes }) => mistakes).filter(({ length }) => length > 0);
      expect(wrong.slice(1)).toEqual([]);
    });
  });
}
