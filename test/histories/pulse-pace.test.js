import { expect, test } from 'vitest';
import { pulsePace } from '../../dist/daemon/schedule/pulse-pace.js';
import { replay } from '../../dist/detect/detectors.js';
import { DAY } from '../simulator/histories.js';
import { defaultPaceScenarios } from '../simulator/other-scenarios.js';
import { dailyGib, pacedPulses } from '../simulator/paced-pulses.js';
import { randomFrom } from '../simulator/random.js';
import { score } from '../simulator/score.js';

test.each(Object.entries(defaultPaceScenarios(pulsePace)))('the default pulses are right about %s', (_, make) => {
  const scenario = make(randomFrom(1));
  expect(score(scenario, replay(scenario.readings))).toMatchObject({ mistakes: [], falseAlarms: [] });
  expect(Math.max(...dailyGib(scenario.readings))).toBeLessThan(19);
});

test('stalls that keep the pulses quick use up 19 GiB a day, and no more', () => {
  const readings = pacedPulses(randomFrom(1), {
    paceOf: (...sources) => pulsePace('auto', ...sources),
    lengthMs: 3 * DAY,
    requestUs: 500,
    drive: (t) => ({ delayUs: () => (t > DAY && t % 600_000 < 200_000 ? 5000 : 0) }),
  });
  const [quietDay, ...stormyDays] = dailyGib(readings);
  expect(quietDay).toBeLessThan(14);
  expect(Math.min(...stormyDays)).toBeGreaterThan(18);
  expect(Math.max(...stormyDays)).toBeLessThanOrEqual(19);
});

test('an interval that the user has set gives 16 MiB at that interval', () => {
  const pace = pulsePace(20_000, () => 0.5);
  expect([pace.bytes, pace.nextGapMs()]).toEqual([16 * 2 ** 20, 20_000]);
});
