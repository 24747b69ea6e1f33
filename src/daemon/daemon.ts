import { setMaxListeners } from 'node:events';
import { hostname } from 'node:os';
import type { Logger } from 'pino';
import { compareMsOf, paceMsOf } from '../config/schedule.js';
import type { Settings } from '../config/settings.js';
import { areaAt, openArea } from '../host/block-device.js';
import { pause } from '../host/clock.js';
import { exists } from '../host/files.js';
import { causeOf, codeOf, InputError } from '../model/errors.js';
import type { Snapshot } from '../model/health.js';
import { isDriveFault } from '../model/reading.js';
import { formatTime, SECOND_MS } from '../model/units.js';
import { Problems } from '../outputs/problems.js';
import { SNAPSHOT_NOTE, statusOf } from '../outputs/status.js';
import { NotMounted } from '../probe/expected-mount.js';
import { lockStateDir } from '../store/daemon-lock.js';
import { Store } from '../store/store.js';
import type { Context } from './dependencies.js';
import { Devices } from './devices/devices.js';
import { describeDrives } from './drives/describe-drives.js';
import { Recorder, STORE_TOPIC } from './recorder.js';
import { runComparisons } from './schedule/comparisons.js';
import { runDiagnoses } from './schedule/diagnoses.js';
import { pulsesOf, runPulses } from './schedule/pulses.js';
import { runRounds } from './schedule/rounds.js';
import { type Outputs, startOutputs } from './start-outputs.js';
import { keepClosingAbandoned } from './upkeep/abandoned-findings.js';
import { keepCheckingIntegrity } from './upkeep/integrity.js';
import { keepRetention } from './upkeep/retention.js';
import { keepCheckingSelf } from './upkeep/self-check.js';
import { Publisher } from './upkeep/status-publisher.js';
import { FileSystems } from './watches/file-systems.js';
import { Watch } from './watches/watched-folder.js';

/** How long a stop waits for readings to end. One that is stuck in the kernel is left behind. */
const STOP_GRACE_MS = 10 * SECOND_MS;

/** Called once the store and the outputs are up, before any file is written. */
type OnReady = (problems: Problems) => void;

/** Runs the monitor until `stop` aborts. Throws if it cannot start, or if no watched folder can be used. */
export async function runDaemon(settings: Settings, log: Logger, stop: AbortSignal, onReady: OnReady): Promise<void> {
  const unlock = await lockStateDir(settings.state_dir);
  try {
    const store = Store.forWriting(settings.state_dir);
    try {
      await monitor(settings, store, log, stop, onReady);
    } finally {
      store.closeAtRest();
    }
  } finally {
    unlock();
  }
}

async function monitor(
  settings: Settings,
  store: Store,
  log: Logger,
  stop: AbortSignal,
  onReady: OnReady,
): Promise<void> {
  const ending = new AbortController();
  const signal = AbortSignal.any([stop, ending.signal]);
  setMaxListeners(0, signal);
  const startedAt = formatTime(Date.now());
  const stored = store.note<Snapshot>(SNAPSHOT_NOTE);
  let outputs: Outputs | undefined;
  let hasRun = false;

  const snapshot = (): Snapshot => ({
    drives: describeDrives(fileSystems, watches, devices),
    files: watches.flatMap((watch) => watch.describeFiles()),
    health: {
      running: true,
      started_at: startedAt,
      updated_at: formatTime(Date.now()),
      last_reading_at: recorder.lastReadingMs === undefined ? null : formatTime(recorder.lastReadingMs),
      readings: store.readings.lastId(),
      problems: problems.list(),
      ...outputs?.health(),
    },
  });
  const publisher = new Publisher(store, snapshot, (cause) => {
    if (!problems.has(STORE_TOPIC)) problems.set(STORE_TOPIC, `cannot be written (${cause})`);
  });
  const publish = (): void => publisher.request();
  const problems = new Problems(log, publish);
  let labelOf = (_drive: string | null): string | undefined => undefined;
  const recorder = new Recorder(store, problems, log, (drive) => labelOf(drive));
  const roundMs = paceMsOf(settings.schedule.rounds);
  const paceMs = Math.min(roundMs, compareMsOf(settings.schedule) ?? roundMs);
  const context: Context = {
    settings,
    roundMs,
    paceMs,
    host: hostname(),
    store,
    recorder,
    problems,
    log,
    signal,
    publish,
  };
  const fileSystems = new FileSystems(context);
  labelOf = (drive): string | undefined => fileSystems.labelOf(drive);
  const watches = settings.watch.map((watch) => new Watch(watch, fileSystems, context, stored?.files ?? []));
  const devices = new Devices(watches, fileSystems, context);

  try {
    outputs = await startOutputs(context, () => statusOf(snapshot(), store));
    onReady(problems);
    void recorder.rebuild();
    void keepRetention(context);
    void keepCheckingIntegrity(context);
    void keepClosingAbandoned(watches, devices, context);
    void keepCheckingSelf(watches, devices, context);
    await runWatches(watches, devices, context);
    hasRun = true;
  } finally {
    ending.abort();
    recorder.close();
    await outputs?.stop();
    publisher.close(hasRun ? undefined : stored);
  }
}

/** Each folder goes at its own pace, so that a hung or missing one never holds up the others. */
async function runWatches(watches: readonly Watch[], devices: Devices, context: Context): Promise<void> {
  const { settings, signal, publish } = context;
  const { pulse } = settings.schedule;
  const compareMs = compareMsOf(settings.schedule);
  const refusals: Error[] = [];
  const refuse = (message: string, isBadInput: boolean): void => {
    refusals.push(isBadInput ? new InputError(message) : new Error(message));
    if (refusals.length === watches.length + devices.named.length) throw refusals[0];
  };
  for (const { device } of devices.named) {
    // One that is missing may yet come.
    const failure = await areaAt(device)
      .then(openArea)
      .then(
        (handle) => handle.close(),
        (error: unknown) => error,
      );
    if (failure instanceof InputError || codeOf(failure) === 'EACCES') refuse(`${device}: ${causeOf(failure)}`, true);
  }
  const running = watches.map(async (watch) => {
    const failure = await watch.refresh();
    const cause = signal.aborted ? undefined : await whyHopeless(watch, failure);
    if (cause) refuse(`${watch.settings.dir}: ${cause}`, failure instanceof InputError);
    publish();
    await Promise.all([
      // First, so that it has the first look at data that a round might cure.
      compareMs && runComparisons(watch, compareMs, context),
      runRounds(watch, context),
      runDiagnoses(watch, context),
      pulse === 'off' || runPulses(pulsesOf(watch, watches), pulse, signal),
    ]);
  });
  const finished = new AbortController();
  const overdue = pause(Number.POSITIVE_INFINITY, signal).then(() => pause(STOP_GRACE_MS, finished.signal));
  await Promise.race([Promise.all([...running, devices.run()]), overdue]).finally(() => finished.abort());
}

/** Nothing to read, and no reason to expect that waiting would help. */
async function whyHopeless(watch: Watch, failure: unknown): Promise<string | undefined> {
  if (failure instanceof NotMounted || isDriveFault(codeOf(failure) ?? 'EINVAL')) return undefined;
  const own = watch.entries.filter(({ tracked }) => tracked.role !== 'user');
  const hasOwnFiles = (await Promise.all(own.map(({ tracked }) => exists(tracked.file)))).includes(true);
  return failure instanceof InputError && !hasOwnFiles ? causeOf(failure) : watch.whyBlind();
}
