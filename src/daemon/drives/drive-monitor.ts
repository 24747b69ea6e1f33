import { existsSync } from 'node:fs';
import { release } from 'node:os';
import { compareMsOf, followUpGapMs } from '../../config/schedule.js';
import type { Disk } from '../../host/block-stack.js';
import { cacheBeneathDevice } from '../../host/cache-beneath.js';
import { pause } from '../../host/clock.js';
import { readCounters, readSmart, readTemperatureC } from '../../host/drive.js';
import { linkOf } from '../../host/hardware.js';
import type { Drive, DriveRecord, SmartHealth } from '../../model/drive.js';
import { messageOf } from '../../model/errors.js';
import { hasFlag, isRoundMode, isUsable, type Reading, temperatureOf } from '../../model/reading.js';
import { HOUR_MS, MINUTE_MS, round, SECOND_MS } from '../../model/units.js';
import { driveTopic } from '../../outputs/problems.js';
import { TIMED_OUT, withReadDeadline } from '../../probe/deadline.js';
import { Workload } from '../../probe/passive.js';
import { mean, pushRecent } from '../../stats/summary.js';
import type { Context } from '../context.js';
import { Budget } from './io-budget.js';

const PASSIVE_EVERY_MS = MINUTE_MS;
const SMART_EVERY_MS = HOUR_MS;
const NO_PULSES = 'pulses are off, so episodes of stalls are not looked for';
const NO_COMPARISONS =
  'comparisons are off, so a slowdown takes days to find, and one that was there at the start must be large';
/** The share of usable readings is taken over this many of the latest round readings, which is about two rounds. */
const RECENT_ROUND_READINGS = 32;

export const STUCK = 'a read is stuck; others wait for it to end';
/** The work that holds each device's lock. It is module state, so that it survives a reload as a stuck read does. */
const workUnderWay = new Map<string, Promise<unknown>>();

/** Holds one drive's lock, workload counters, sensor values and share of the I/O budget. */
export class DriveMonitor {
  readonly drive: Drive;
  readonly budget: Budget;
  readonly workload: Workload;
  /** Why slow extent starts cannot be measured here, if they cannot. */
  extentStartsLimit: string | undefined;
  label: string | undefined;
  /** The drives whose counters show its load: itself, or the members of an array. */
  disks: readonly Disk[];
  readonly #disk: Disk | undefined;
  readonly #context: Context;
  #lock: Promise<unknown> = Promise.resolve();
  #sequence: Promise<unknown> = Promise.resolve();
  #sensorC: number | undefined;
  #smart: SmartHealth = {};
  #smartFailure: string | undefined;
  readonly #usable: number[] = [];

  constructor(drive: Drive, disk: Disk | undefined, disks: readonly Disk[], context: Context) {
    this.disks = disks;
    this.drive = drive;
    this.#disk = disk;
    this.#context = context;
    this.budget = new Budget(context.settings.schedule.io_budget);
    this.workload = new Workload(() => readCounters(this.disks));
    const stuck = workUnderWay.get(this.#device);
    if (!stuck) return;
    context.problems.set(driveTopic(drive.drive), STUCK);
    this.#lock = stuck.catch(() => undefined).then(() => context.problems.clear(driveTopic(drive.drive)));
  }

  get #device(): string {
    return this.#disk?.device ?? this.drive.drive;
  }

  get temperatureC(): number | undefined {
    return temperatureOf({ temperature_c: this.#sensorC }) ?? temperatureOf(this.#smart);
  }

  /** False once the kernel has removed the device, as when a drive drops out and returns under another name. */
  isPresent(): boolean {
    return !this.#disk || existsSync(this.#disk.sysPath);
  }

  /** Runs `work` when the drive is free, so that the monitor never competes with itself or piles up on a hung drive. */
  withLock<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#lock.then(() => {
      this.#context.signal.throwIfAborted();
      this.workload.suspend();
      const running = work();
      workUnderWay.set(this.#device, running);
      return running.finally(() => {
        workUnderWay.delete(this.#device);
        this.workload.resume();
      });
    });
    this.#lock = result.catch(() => undefined);
    return result;
  }

  /**
   * Runs `work`, which reads about `bytes`, with a deadline. The caller must hold the drive's lock. If the reads hang,
   * `onTimeout` is called at the deadline and the result is undefined. Even then this returns only when the reads have
   * really ended, so that no others pile up behind them.
   */
  async withinDeadline<T>(
    bytes: number,
    work: (deadline: AbortSignal) => Promise<T>,
    onTimeout: () => void,
    signal = this.#context.signal,
  ): Promise<T | undefined> {
    const { problems } = this.#context;
    const { outcome, ended } = withReadDeadline(bytes, this.disks, signal, work);
    const result = await outcome;
    if (result !== TIMED_OUT) return result;
    onTimeout();
    problems.set(driveTopic(this.drive.drive), STUCK);
    await ended;
    problems.clear(driveTopic(this.drive.drive));
    return undefined;
  }

  /**
   * Runs a comparison or round once no other is under way on this drive, so that its readings are consecutive. This
   * does not take the drive's lock, so pulses can still run in between.
   */
  inSequence(work: () => Promise<void>): Promise<void> {
    const result = this.#sequence.then(work);
    this.#sequence = result.catch(() => undefined);
    return result;
  }

  recordTogether(readings: readonly Reading[]): void {
    const { recorder, host } = this.#context;
    recorder.record(...readings.map((reading) => ({ ...reading, temperature_c: this.temperatureC })));
    recorder.conclude({ host, drive: this.drive.drive });
  }

  record(reading: Reading): void {
    // A reading that was held up by a shortage of CPU counts as unusable only if comparisons are off, because
    // comparisons can still judge the drive on such a host.
    const isBlind = hasFlag(reading, 'held-up') && this.#context.settings.schedule.compare === 'off';
    if (isRoundMode(reading.mode)) this.noteRoundReading(isUsable(reading) && !isBlind);
    this.#context.recorder.record({ ...reading, temperature_c: this.temperatureC });
  }

  noteRoundReading(isUsable: boolean): void {
    pushRecent(this.#usable, Number(isUsable), RECENT_ROUND_READINGS);
  }

  /** Keeps the sensors fresh and takes the passive readings, until `signal` aborts. */
  async run(signal: AbortSignal): Promise<void> {
    const disk = this.#disk;
    if (!disk) return;
    const { host, paceMs } = this.#context;
    const { drive, model, firmware } = this.drive;
    const everyMs = Math.max(5 * SECOND_MS, Math.min(PASSIVE_EVERY_MS, paceMs));
    let smartDueMs = 0;
    do {
      const figures = this.workload.take();
      if (figures)
        this.record({ time: Date.now(), host, drive, model, mode: 'passive', kernel: release(), firmware, ...figures });
      this.#sensorC = await readTemperatureC(disk);
      if (performance.now() < smartDueMs) continue;
      smartDueMs = performance.now() + SMART_EVERY_MS;
      await this.#updateSmart(disk);
    } while (await pause(everyMs, signal));
  }

  async #updateSmart(disk: Disk): Promise<void> {
    try {
      this.#smart = await readSmart(disk);
      this.#smartFailure = undefined;
    } catch (error) {
      this.#smart.temperature_c = undefined;
      this.#smartFailure = `wear and media errors are unknown: ${messageOf(error)}`;
    }
  }

  cacheBeneath(): string | undefined {
    return this.#disk && cacheBeneathDevice(this.#disk);
  }

  describe(): DriveRecord {
    const { host, roundMs, recorder, settings } = this.#context;
    const rounds = recorder.detectors.readingsUntilJudged(host, this.drive.drive);
    const compareMs = compareMsOf(settings.schedule);
    return {
      host,
      ...this.drive,
      label: this.label,
      link: this.#disk && linkOf(this.#disk),
      ...this.#smart,
      temperature_c: this.temperatureC,
      limits: [
        this.#smartFailure,
        this.extentStartsLimit,
        compareMs ? undefined : NO_COMPARISONS,
        settings.schedule.pulse === 'off' ? NO_PULSES : undefined,
      ].filter((limit) => limit !== undefined),
      usable_share: this.#usable.length > 0 ? round(mean(this.#usable), 2) : undefined,
      learning_rounds: rounds,
      learning_s: Math.ceil((rounds * (compareMs ? followUpGapMs(compareMs) : roundMs)) / SECOND_MS),
      ...recorder.detectors.sensitivity(host, this.drive.drive),
    };
  }
}
