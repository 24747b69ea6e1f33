import { defineConfig } from 'vitest/config';
import { BaseSequencer } from 'vitest/node';
import { FailureSummary } from './test/support/failure-summary.js';

/** These take minutes, so the others fit in beside them only if they start first. */
const LONGEST = /\/test\/(package\/|guest\/(service|stacks)\.|histories\/scenarios|live\/flash\.)/;

class LongestFirst extends BaseSequencer {
  async sort(files) {
    const rank = ({ moduleId }) => Number(!LONGEST.test(moduleId));
    return (await super.sort(files)).sort((a, b) => rank(a) - rank(b));
  }
}

/** These measure effects so large, and use so little of a core, that two can run at once. */
const COARSE = 'test/live/{bundle,detection,devices,diagnose,flash,fragmented-file,scan,survey}.test.js';

/** Node runs these itself. Through Vite's transform, the detectors and the simulator take twice as long. */
const UNTRANSFORMED = { deps: { external: [/\/dist\//, /\/test\/simulator\//] } };

const tier = (name, groupOrder, options) => ({
  extends: true,
  test: { name, sequence: { groupOrder }, server: UNTRANSFORMED, ...options },
});

export default defineConfig({
  test: {
    globalSetup: ['test/support/run-dir.js'],
    setupFiles: ['test/support/setup.js'],
    reporters: ['default', new FailureSummary()],
    testTimeout: 240_000,
    hookTimeout: 120_000,
    // A poll ends as soon as it holds, so only a failure waits this long.
    expect: { poll: { timeout: 60_000 } },
    sequence: { sequencer: LongestFirst },
    projects: [
      tier('everyday', 1, { include: ['test/{unit,cli}/*.test.js'], maxWorkers: '100%' }),
      // A module can be replaced only where Vite transforms those that import it.
      tier('everyday-mocked', 1, { include: ['test/unit/mocked/*.test.js'], server: {}, maxWorkers: '100%' }),
      // These replay months of simulated readings, and then show them in a browser or send them to a database.
      tier('histories', 1, { include: ['test/{histories,outputs,release}/*.test.js'], maxWorkers: '100%' }),
      // Most of these wait for a daemon's schedule, so there can be more of them than cores.
      tier('system', 2, { include: ['test/{live/*,package}/**/*.test.js'], maxWorkers: 6 }),
      // An emulated host needs a core of its own. With less, its daemon misses the 30 s that a read is given.
      tier('guest', 3, { include: ['test/guest/*.test.js'], maxWorkers: 2 }),
      tier('coarse', 4, { include: [COARSE], maxWorkers: 2 }),
      // These measure a drive finely, and anything beside them would disturb it.
      tier('timed', 5, { include: ['test/live/*.test.js'], exclude: [COARSE], maxWorkers: 1 }),
    ],
  },
});
