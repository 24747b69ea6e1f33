import { expect, test } from 'vitest';
import { MonitorFindings } from '../../dist/daemon/maintenance/monitor-findings.js';
import { MINUTE, START } from '../simulator/histories.js';

const UNMOUNTED = { problem: 'unmounted', dir: '/d', drive: 'ssd', summary: '' };

/** What is raised and resolved, and in which minute. */
function follow(minutes, troubleAt, { dirs = ['/d'], stored = new Map() } = {}) {
  const [findings, events] = [new MonitorFindings('h', () => dirs), []];
  for (let minute = 0; minute < minutes; minute++) {
    const troubles = [troubleAt(minute) || []].flat();
    for (const finding of findings.tick(troubles, [...stored.values()], START + minute * MINUTE)) {
      const [before, now] = [stored.get(finding.id), finding].map((one) => one?.resolution ?? one?.problem);
      stored.set(finding.id, finding);
      if (now !== before) events.push(`${minute} ${now}`);
    }
  }
  return events;
}

test('a remount raises nothing, and a loss raises one finding that follows the problem', () => {
  expect(follow(600, (minute) => minute % 60 < 4 && UNMOUNTED)).toEqual([]);
  const worsening = (minute) => minute < 60 && (minute < 30 ? UNMOUNTED : { ...UNMOUNTED, problem: 'vanished' });
  expect(follow(600, worsening)).toEqual(['5 unmounted', '30 vanished', '74 recovered']);
});

test.each([
  ['two minutes in three', (minute) => minute % 3 < 2, 1],
  ['half of each hour', (minute) => minute % 60 < 30, 3],
  ['an hour in six', (minute) => minute % 360 < 60, 7],
])('trouble for %s does not flap', (_name, isBad, changes) => {
  expect(follow(5 * 1440, (minute) => isBad(minute) && UNMOUNTED)).toHaveLength(changes);
});

test('a finding is recovering while its trouble is away', () => {
  const recoveringAfter = (minutes) => {
    const stored = new Map();
    follow(minutes, (minute) => (minute < 10 || minute === 12) && UNMOUNTED, { stored });
    return [...stored.values()][0].recovering;
  };
  expect([10, 11, 13, 14, 60].map(recoveringAfter)).toEqual([undefined, true, undefined, true, undefined]);
});

test('an output has two hours', () => {
  expect(follow(200, () => ({ problem: 'influxdb-failing' }))).toEqual(['120 influxdb-failing']);
});

test('a restart raises nothing twice, and a folder that has left the settings resolves', () => {
  const stored = new Map();
  follow(10, () => UNMOUNTED, { stored });
  expect(follow(30, (minute) => minute > 2 && UNMOUNTED, { stored })).toEqual([]);
  expect(follow(1, () => false, { stored, dirs: [] })).toEqual(['0 no-longer-watched']);
});
