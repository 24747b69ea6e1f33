// The detectors on simulated histories: node test/bench/accuracy.js [SEEDS] [PART_OF_A_NAME] [FIRST_SEED]
import { replay } from '../../dist/detect/detectors.js';
import { randomFrom } from '../simulator/random.js';
import { SCENARIOS, score } from '../simulator/score.js';
import { median } from './measure.js';

const [seeds = 100, only = '', firstSeed = 1000] = process.argv.slice(2);

const groups = new Map();
console.log('| scenario | right | runs with a false alarm | median delay |\n|---|---|---|---|');
for (const [name, make] of Object.entries(SCENARIOS).filter(([name]) => name.includes(only))) {
  let [expected, wrong, falseRuns, notes] = [0, 0, 0, 0];
  const delaysMs = [];
  for (let seed = Number(firstSeed); seed < Number(firstSeed) + Number(seeds); seed++) {
    const scenario = make(randomFrom(seed));
    const result = score(scenario, replay(scenario.readings));
    expected += scenario.expected.length;
    wrong += result.mistakes.length;
    falseRuns += Number(result.falseAlarms.length > 0);
    delaysMs.push(...result.delaysMs);
    const [note] = [...result.falseAlarms, ...result.mistakes];
    if (note && notes++ < 3) console.error(`    seed ${seed}: ${note}`);
  }
  const delay = delaysMs.length > 0 ? `${(median(delaysMs) / 3600_000).toFixed(1)} h` : '';
  console.log(`| ${name} | ${expected ? `${expected - wrong} of ${expected}` : ''} | ${falseRuns} | ${delay} |`);
  const group = /^(paired|flash):/.exec(name)?.[1] ?? 'rounds and pulses alone';
  const own = { scenarios: 1, expected, right: expected - wrong, runs: Number(seeds), 'false alarms': falseRuns };
  const before = groups.get(group) ?? {};
  groups.set(group, Object.fromEntries(Object.entries(own).map(([key, count]) => [key, count + (before[key] ?? 0)])));
}
console.table(Object.fromEntries(groups));
