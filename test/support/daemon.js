import { writeFileSync } from 'node:fs';
import Papa from 'papaparse';
import { stringify } from 'smol-toml';
import { onTestFailed, onTestFinished } from 'vitest';
import { freePort, MAIN, ssdwatch, ssdwatchJson, start, until } from './cli.js';
import { hasEnded, helpersOf } from './processes.js';
import { scratch } from './scratch.js';

/** What `daemonOn` takes to have the default reader and tracer. */
export const USUAL_TOOLS = { probe: {} };

/** Settings for a small, quick daemon on `dir`, and the means to run and question it. */
export async function daemonOn(dir, { watch = {}, schedule = {}, ...rest } = {}) {
  const home = scratch();
  const config = `${home}/config.toml`;
  const port = await freePort();
  const settings = {
    state_dir: `${home}/state`,
    watch: [dir].flat().map((each) => ({ dir: each, files: 2, file_size: '8MiB', ...watch })),
    schedule: { rounds: '1s', pulse: 'off', ...schedule },
    // Starting fio and a trace for each read takes seconds on a busy machine, so only the tests that are about them do.
    probe: { reader: 'builtin', tracer: 'none' },
    http: { listen: `127.0.0.1:${port}` },
    ...rest,
  };
  let running;
  const daemon = {
    home,
    config,
    settings,
    url: `http://127.0.0.1:${port}`,
    save: () => writeFileSync(config, stringify(settings)),
    start({ main = MAIN, args = [], ...options } = {}) {
      running = start(process.execPath, [main, 'run', '--config', config, ...args], options);
      return running;
    },
    stop: () => running?.stop(),
    /** Kills the daemon alone, and waits for its helpers, which finish what they were sent and close the database. */
    async kill() {
      // A stopped process can start no further helper.
      running.child.kill('SIGSTOP');
      const helpers = helpersOf(running.child.pid);
      await running.stop('SIGKILL');
      await until("the end of the daemon's helpers", () => helpers.every(hasEnded));
    },
    log: () => running.output.stderr,
    command: (args, options) => ssdwatch([...args, '--config', config], options),
    storedStatus: () => ssdwatchJson(['status', '--config', config]),
    status: async () => (await fetch(`${daemon.url}/api/v1/status`)).json(),
    /** Waits until `check` likes the live status, and returns what it gave. */
    until: (what, check, timeoutMs) => until(what, async () => check(await daemon.status()), timeoutMs),
    async untilMoreReadings(count) {
      const { readings } = await daemon.until('the API', ({ health }) => health);
      return daemon.until(`${count} more readings`, ({ health }) => health.readings >= readings + count);
    },
    /** Waits until the control file in `dir` has been read anew. */
    async untilRead(dir) {
      const readAt = ({ files }) =>
        files.find(({ file, role }) => role === 'control' && file.startsWith(`${dir}/`))?.read_at;
      const before = readAt(await daemon.until('the API', (status) => status));
      await daemon.until(`a reading in ${dir}`, (status) => readAt(status) && readAt(status) !== before);
    },
    untilProblem: (pattern) =>
      daemon.until(`the problem ${pattern}`, ({ health }) => health.problems.some((problem) => pattern.test(problem))),
    untilNoProblem: () => daemon.until('no problem', ({ health }) => health.problems.length === 0),
    /** Waits until `count` readings of each of the modes are stored, and returns those. */
    async untilReadings(count, ...modes) {
      const enoughOf = async (mode) => {
        const { readings } = await (await fetch(`${daemon.url}/api/v1/readings?mode=${mode}&limit=${count}`)).json();
        return readings.length === count && readings;
      };
      return (await Promise.all(modes.map((mode) => until(`${count} ${mode} readings`, () => enoughOf(mode))))).flat();
    },
    async readings() {
      const { stdout } = await daemon.command(['export']);
      return Papa.parse(stdout, { header: true, skipEmptyLines: true }).data;
    },
  };
  daemon.save();
  onTestFailed(() => console.error(running?.output.stderr.split('\n').slice(-40).join('\n')));
  onTestFinished(() => daemon.stop());
  return daemon;
}
