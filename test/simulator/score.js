import { isDeepStrictEqual } from 'node:util';
import { FLASH_SCENARIOS } from './flash-scenarios.js';
import { START } from './histories.js';
import { OTHER_SCENARIOS } from './other-scenarios.js';
import { PAIRED_SCENARIOS } from './paired-scenarios.js';
import { ROUND_SCENARIOS } from './round-scenarios.js';

export const SCENARIOS = { ...PAIRED_SCENARIOS, ...FLASH_SCENARIOS, ...ROUND_SCENARIOS, ...OTHER_SCENARIOS };

const TOLERANCES = {
  loss: (want) => Math.max(0.04, want / 5),
  period_s: (want) => want * 0.03,
  period_bytes: (want) => want * 0.1,
  duration_s: (want) => Math.max(30, want / 5),
  latency_ratio: (want) => want * 0.15,
};

function matches(name, value, want) {
  if (typeof want === 'function') return want(value);
  if (want instanceof RegExp) return want.test(value);
  if (typeof want === 'number') return value !== null && Math.abs(value - want) <= TOLERANCES[name](want);
  return want === undefined || isDeepStrictEqual(value, want);
}

/** Compares findings with a scenario's known answer. */
export function score({ expected, tolerated = [], mayBeCacheStep = false }, findings) {
  const unclaimed = new Set(findings);
  const result = { mistakes: [], delaysMs: [] };
  for (const { onset, within, onsetWithin = within, ...want } of expected) {
    const finding = [...unclaimed].find((found) =>
      ['kind', 'file', 'drive'].every((key) => !want[key] || found[key] === want[key]),
    );
    unclaimed.delete(finding);
    if (!finding) {
      result.mistakes.push(`missed ${want.kind} ${want.file ?? ''}`);
      continue;
    }
    const wrong = Object.entries({ status: 'active', ...want })
      .filter(([name, value]) => !matches(name, finding[name], value))
      .map(([name]) => `${name} ${JSON.stringify(finding[name])}`);
    if (onset !== undefined) {
      const delayMs = Date.parse(finding.detected_at) - START - onset;
      result.delaysMs.push(delayMs);
      if (delayMs < 0 || delayMs > within) wrong.push(`delay ${(delayMs / 3600_000).toFixed(1)} h`);
      if (Math.abs(Date.parse(finding.onset) - START - onset) > onsetWithin) wrong.push(`onset ${finding.onset}`);
    }
    if (wrong.length > 0) result.mistakes.push(`${want.kind} ${want.file ?? ''} has ${wrong.join(', ')}`);
  }
  const falseAlarms = [...unclaimed]
    .filter(
      ({ kind, severity }) =>
        !tolerated.includes(kind) && !(mayBeCacheStep && kind === 'permanent' && severity === 'info'),
    )
    .map(({ kind, file = '' }) => `false ${kind} ${file}`);
  return { ...result, falseAlarms };
}
