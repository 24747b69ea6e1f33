import { dirname } from 'node:path';
import type { Plan } from '../../diagnose/diagnose.js';
import { pause } from '../../host/clock.js';
import type { Diagnosis } from '../../model/diagnosis.js';
import { causeOf } from '../../model/errors.js';
import { HOUR_MS, MINUTE_MS, SECOND_MS } from '../../model/units.js';
import { assertNotInUse } from '../../probe/cache-guard.js';
import { InUse, openTarget, type Target } from '../../probe/target.js';
import { assertRoom } from '../../probe/test-files.js';
import { userFileBytes } from '../../probe/user-files.js';
import { clamp, sum } from '../../stats/summary.js';
import type { Context } from '../context.js';
import type { WatchedFile } from '../watches/watched-file.js';
import type { Watch } from '../watches/watched-folder.js';

const POLL = { fastestMs: SECOND_MS, slowestMs: MINUTE_MS };
/**
 * A diagnosis can fail for a temporary reason, such as a write to the file, so it is retried after one interval of the
 * schedule, or after an hour if that is sooner.
 */
const RETRY = { longestMs: HOUR_MS, maxFailures: 3 };

const UNDISTURBED: Diagnosis = {
  cause: 'unknown',
  summary:
    'This file lies unread for weeks, so no experiment may read it. If the files that are read every hour are still ' +
    'fast, then reading cures old data on this drive. Run ssdwatch scan on your own, which is likely to be as slow.',
  remedies: [],
};

interface Attempts {
  nextAtMs: number;
  failures: number;
  lastCause?: string;
}

/** Diagnoses each permanent finding of a watch's files once, one after another, until the daemon stops. */
export async function runDiagnoses(watch: Watch, context: Context): Promise<void> {
  const { settings, store, paceMs, log, signal } = context;
  const attemptsById = new Map<string, Attempts>();
  while (settings.schedule.io_budget > 0 && (await pause(clamp(paceMs, POLL.fastestMs, POLL.slowestMs), signal))) {
    try {
      for (const { id, file, drive } of store.findings.undiagnosed()) {
        const entry = watch.entries.find(
          ({ tracked, fileSystem }) => tracked.file === file && fileSystem.volume.drive.drive === drive,
        );
        const attempts = attemptsById.get(id) ?? { nextAtMs: 0, failures: 0 };
        if (!entry || performance.now() < attempts.nextAtMs || store.findings.get(id)?.status !== 'active') continue;
        const diagnosis = await diagnoseEntry(entry, watch, context).catch((error: unknown) =>
          afterFailure(error, entry, attempts, context),
        );
        attempts.nextAtMs = performance.now() + Math.min(paceMs, RETRY.longestMs);
        attemptsById.set(id, attempts);
        if (!diagnosis) continue;
        store.findings.setDiagnosis(id, diagnosis, Date.now());
        attemptsById.delete(id);
        log.info(`diagnosed ${file}: ${diagnosis.summary}`);
      }
    } catch (error) {
      if (!signal.aborted) log.warn(`a diagnosis failed: ${causeOf(error)}`);
    }
  }
}

/**
 * Handles a failed diagnosis. Returns undefined if it should be retried, or else the diagnosis to store. A failure
 * because the file is in use does not count towards the limit.
 */
function afterFailure(error: unknown, entry: WatchedFile, attempts: Attempts, context: Context): Diagnosis | undefined {
  if (context.signal.aborted) return undefined;
  const cause = error instanceof InUse ? 'it is in use' : causeOf(error);
  if (!(error instanceof InUse) && ++attempts.failures >= RETRY.maxFailures) {
    return { cause: 'unknown', summary: `The experiments failed: ${cause}.`, remedies: [] };
  }
  if (cause !== attempts.lastCause) context.log.info(`the diagnosis of ${entry.tracked.file} is put off: ${cause}`);
  attempts.lastCause = cause;
  return undefined;
}

async function diagnoseEntry(entry: WatchedFile, watch: Watch, { signal, store }: Context): Promise<Diagnosis> {
  const { tracked, fileSystem } = entry;
  if (tracked.role === 'resting') return UNDISTURBED;
  const opened: Target[] = [];
  const open = async (file: string, maxBytes: number): Promise<Target> => {
    const target = await fileSystem.monitor.withLock(() => openTarget(file, maxBytes));
    opened.push(target);
    return target;
  };
  try {
    const { diagnose } = await import('../../diagnose/diagnose.js');
    const target = await open(tracked.file, userFileBytes(watch.settings));
    const control = watch.entries.find(
      (other) =>
        other.tracked.role === 'control' && other.fileSystem.volume.mount.device === fileSystem.volume.mount.device,
    )?.tracked.file;
    const copyIn = dirname(control ?? tracked.file);
    const mayCopy = tracked.role !== 'user' || watch.settings.copy_tracked;
    const canCopy =
      mayCopy &&
      (await assertRoom(copyIn, target.readBytes).then(
        () => true,
        () => false,
      ));
    // Without a copy, the control file is the youngest data at hand, unless it is slow itself.
    const isSound = control && !store.findings.active().some(({ file }) => file === control);
    const standIn = !canCopy && isSound ? await open(control, target.readBytes) : undefined;
    const fresh = canCopy ? { copyIn } : standIn;
    const turn = budgetedLock(entry, watch, target, signal);
    const { cause, summary, remedies } = await diagnose(
      { ...fileSystem, target, fresh, turn, isProven: true },
      { signal, onProgress: () => undefined },
    );
    if (!standIn) return { cause, summary, remedies };
    return cause === 'none'
      ? {
          cause: 'unknown',
          summary: 'No copy was made, and the file reads as fast as the control file, which may be slow too.',
          remedies,
        }
      : { cause, summary: `${summary} The control file stood in for a fresh copy.`, remedies };
  } finally {
    for (const { handle } of opened) void handle.close().catch(() => undefined);
  }
}

/**
 * Returns the function that runs each trial of a diagnosis under the drive's lock. A trial waits until the I/O budget
 * covers both the trial and a follow-up round, since an alert may be waiting for that round.
 */
function budgetedLock(
  { tracked, fileSystem: { monitor }, busyMs }: WatchedFile,
  watch: Watch,
  target: Target,
  signal: AbortSignal,
): Plan['turn'] {
  return async (work) => {
    const neighbours = watch.entries.filter(({ fileSystem }) => fileSystem.monitor === monitor);
    const followUpMs = sum(neighbours.map((entry) => entry.busyMs.get('buffered') ?? 0));
    const neededMs = followUpMs + (busyMs.get('buffered') ?? 0);
    while (monitor.budget.msUntil(neededMs) > 0 && (await pause(monitor.budget.msUntil(neededMs), signal)));
    return monitor.withLock(async () => {
      if (tracked.role === 'user') assertNotInUse(target);
      const startMs = performance.now();
      const { outcome, ended } = work();
      await Promise.allSettled([outcome, ended]);
      monitor.budget.spend(performance.now() - startMs);
      return outcome;
    });
  };
}
