// The default pulses on simulated drives, what they find and what they read: node test/bench/pulses.js [SEEDS] [PART_OF_A_NAME]
import { pulsePace } from '../../dist/daemon/schedule/pulse-pace.js';
import { replay } from '../../dist/detect/detectors.js';
import { HOUR, START } from '../simulator/histories.js';
import { defaultPaceScenarios } from '../simulator/other-scenarios.js';
import { dailyGib } from '../simulator/paced-pulses.js';
import { randomFrom } from '../simulator/random.js';
import { score } from '../simulator/score.js';
import { median } from './measure.js';

const [seeds = 100, only = ''] = process.argv.slice(2);
const FIRST_SEED = 1000;

console.log('| scenario | right | median delay | GiB a day, median | GiB on the worst day |\n|---|---|---|---|---|');
for (const [name, make] of Object.entries(defaultPaceScenarios(pulsePace)).filter(([name]) => name.includes(only))) {
  const [delaysMs, days] = [[], []];
  let right = 0;
  for (let seed = FIRST_SEED; seed < FIRST_SEED + Number(seeds); seed++) {
    const scenario = make(randomFrom(seed));
    const findings = replay(scenario.readings);
    const { mistakes, falseAlarms } = score(scenario, findings);
    const [note] = [...falseAlarms, ...mistakes];
    if (note) console.error(`    seed ${seed}: ${note}`);
    else right++;
    delaysMs.push(...findings.map(({ detected_at }) => Date.parse(detected_at) - START));
    days.push(...dailyGib(scenario.readings));
  }
  const delay = delaysMs.length > 0 ? `${(median(delaysMs) / HOUR).toFixed(1)} h` : '';
  console.log(
    `| ${name} | ${right} of ${seeds} | ${delay} | ${median(days).toFixed(1)} | ${Math.max(...days).toFixed(1)} |`,
  );
}
