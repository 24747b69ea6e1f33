import { cacheBeneath } from '../host/cache-beneath.js';
import { readExtents } from '../host/extents.js';
import type { Volume } from '../host/volume.js';
import type { Diagnosis } from '../model/diagnosis.js';
import type { Watcher } from '../model/progress.js';
import { MIB, SECOND_MS } from '../model/units.js';
import { TIMED_OUT, withReadDeadline } from '../probe/deadline.js';
import type { Method } from '../probe/method.js';
import { bytesIn, joined } from '../probe/offsets.js';
import { builtinReader } from '../probe/readers/builtin.js';
import { assertCopyFitsBeneath } from '../probe/room-beneath.js';
import { assertUnchanged, extentsOf, NotMeasurable, openDirect, type Target } from '../probe/target.js';
import { shuffled } from '../stats/random.js';
import { conclude } from './conclude.js';
import { freshCopy } from './copy.js';
import { type Evidence, weigh } from './evidence.js';
import { takeFirstLook } from './first-look.js';
import { hasInsides, type Results, type TrialFile, type TrialSetup, trialGroups, trialsByTurns } from './trials.js';

export interface Plan {
  target: Target;
  volume: Volume;
  method: Method;
  /** The folder to make a fresh copy in, or young data that is there already. */
  fresh?: { copyIn: string } | Target;
  /** The daemon has shown from the file's past that it has slowed, so no other files are read to prove that again. */
  isProven?: boolean;
  /**
   * Lets the caller schedule each piece of work. `work` starts it and returns its outcome, and `ended`, which settles
   * when the work has really stopped, even after a timeout.
   */
  turn?<T>(work: () => { outcome: Promise<T>; ended: Promise<void> }): Promise<T>;
}

/**
 * The experiments repeat more than `usual` times only while the verdict is in doubt, and fewer only for a very slow
 * file.
 */
const REPEATS = { least: 3, usual: 6, most: 15 };
/** After this much work, only the interleaved single requests are repeated. They are quick and decide the cause. */
const MAX_WORK_MS = 50 * SECOND_MS;
/** If less than this share of a file is allocated, reading its holes makes a reading count as cached. */
const DENSE_SHARE = 0.97;

async function trialFileOf(target: Target): Promise<TrialFile> {
  return { target, extents: await extentsOf(target) };
}

/**
 * The part of the file to experiment on. Reading a hole does not touch the drive, so a sparse file is cut off at its
 * first hole. Undefined if that leaves under 1 MiB.
 */
async function denseStartOf(target: Target): Promise<TrialFile | undefined> {
  const extents = await readExtents(target.handle, target.readBytes);
  if (!extents || bytesIn(extents) >= DENSE_SHARE * target.readBytes) return { target, extents };
  const [first] = joined(extents);
  const readBytes = first?.logicalBytes === 0 ? Math.floor(first.lengthBytes / MIB) * MIB : 0;
  return readBytes > 0 ? trialFileOf({ ...target, readBytes }) : undefined;
}

async function allowsDirect(target: Target): Promise<boolean> {
  try {
    await (await openDirect(target)).close();
    return true;
  } catch (error) {
    if (error instanceof NotMeasurable) return false;
    throw error;
  }
}

/** Finds by experiment why a file is slow, and what helps. It evicts the file from the cache, and never writes it. */
export async function diagnose(
  plan: Plan,
  { signal, onProgress }: Watcher,
): Promise<Diagnosis & { evidence: Evidence; readBytes: number }> {
  const { target, volume, fresh, isProven = false, turn = (work) => work().outcome } = plan;
  let workMs = 0;
  const run = async <T>(work: (signal: AbortSignal) => Promise<T>): Promise<T> => {
    const result = await turn(() => {
      const startMs = performance.now();
      const attempt = withReadDeadline(2 * target.readBytes, volume.disks, signal, work);
      void attempt.ended.then(() => {
        workMs += performance.now() - startMs;
      });
      return attempt;
    });
    signal.throwIfAborted();
    if (result === TIMED_OUT) throw new Error('a read did not return in time');
    return result;
  };
  onProgress('preparing', 0);
  if (fresh && 'copyIn' in fresh) await assertCopyFitsBeneath(volume.mount.device, target.readBytes);
  const isDirect = await allowsDirect(target);
  const obstacle = cacheBeneath(volume);
  const sources = { readsOthers: !isProven, writesFreshData: !isProven && fresh !== undefined };
  const look = isDirect && !obstacle ? await run((stop) => takeFirstLook(target, volume, sources, stop)) : undefined;
  const file = obstacle ? undefined : await run(() => denseStartOf(target));
  const readBytes = file?.target.readBytes ?? 0;
  const facts = {
    path: target.path,
    isProven,
    obstacle,
    readBytes,
    sizeBytes: target.sizeBytes,
    hasInsides: !file || hasInsides(file),
  };
  if (!file) {
    if (!look && !obstacle)
      throw new NotMeasurable('its reads do not come from the drive: it is sparse, and too little of it holds data');
    const evidence = { ...weigh([], undefined), look };
    const { isFirm: _isFirm, ...diagnosis } = conclude(evidence, facts);
    return { ...diagnosis, evidence, readBytes };
  }
  const copy = fresh && 'copyIn' in fresh ? await run((stop) => freshCopy(file.target, fresh.copyIn, stop)) : undefined;
  try {
    const young = fresh && 'handle' in fresh ? fresh : copy;
    // Starting fio for each trial would take longer than a small file's read.
    const method = { ...plan.method, reader: builtinReader };
    const setup: TrialSetup = {
      file,
      fresh: young && (await trialFileOf(young)),
      volume,
      method,
      allowsDirect: isDirect,
    };
    const repeats: Results[] = [];
    for (let isLate = false; ; ) {
      const [results, startMs] = [{}, workMs];
      const groups = isLate ? [trialsByTurns(setup)] : trialGroups(setup);
      const trials = shuffled(groups, Math.random).flatMap((group) => shuffled(group, Math.random));
      for (const [done, trial] of trials.entries()) {
        onProgress(
          `repeat ${repeats.length + 1}`,
          (repeats.length + done / trials.length) / Math.max(REPEATS.usual, repeats.length + 1),
        );
        Object.assign(results, await run(trial));
      }
      await assertUnchanged(target);
      repeats.push(results);
      if (repeats.length < REPEATS.least) continue;
      const extentsBytes = file.extents?.map(({ lengthBytes }) => lengthBytes);
      const evidence = { ...weigh(repeats, extentsBytes), look };
      const { isFirm, ...diagnosis } = conclude(evidence, facts);
      isLate ||= workMs + (workMs - startMs) > MAX_WORK_MS;
      const canLearnMore = !isFirm && young && (isDirect || !isLate);
      const wanted = canLearnMore ? REPEATS.most : isLate ? REPEATS.least : REPEATS.usual;
      if (repeats.length >= wanted) return { ...diagnosis, evidence, readBytes };
    }
  } finally {
    void copy?.handle.close();
  }
}
