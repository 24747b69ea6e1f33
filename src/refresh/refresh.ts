import { cacheBeneath } from '../host/cache-beneath.js';
import { pause } from '../host/clock.js';
import { using } from '../host/files.js';
import type { Proof } from '../judge/proof.js';
import { causeOf, codeOf } from '../model/errors.js';
import type { Watcher } from '../model/progress.js';
import { formatBytes, plural, round, SECOND_MS } from '../model/units.js';
import { KEPT_FOLDER } from '../probe/kept-files.js';
import { bytesIn } from '../probe/offsets.js';
import { RoomBeneath } from '../probe/room-beneath.js';
import { mbPerSOf } from '../probe/sampling/assess.js';
import { closeAll } from '../probe/sampling/references.js';
import { MIN_FILE_BYTES, Skipped, type Source } from '../probe/sampling/source.js';
import { groupBy } from '../stats/curves.js';
import { sum } from '../stats/summary.js';
import type { Pace } from './donor.js';
import { list } from './list.js';
import { type Measurement, measure, openReferences, typicalUsOf } from './measure.js';
import { assertMovable, move, readWhole } from './move.js';
import { CHANGED, type Listed, openSubject, REPLACED, type Subject } from './subject.js';

export interface RefreshedFile {
  file: string;
  action: 'refreshed' | 'would-refresh' | 'not-slow' | 'skipped';
  reason: string | null;
  /** Null if it was not measured. */
  proof: Proof | null;
  /** Of single requests. */
  before_mb_per_s: number | null;
  after_mb_per_s: number | null;
}

export interface Refresh {
  files: RefreshedFile[];
  /** To move data, and not for the reference. */
  written_bytes: number;
  planned_bytes: number;
  /** False if Ctrl-C cut it short. */
  complete: boolean;
  /** Some were judged against data that had just been written. */
  against_fresh_data: boolean;
}

export interface RefreshOptions {
  all: boolean;
  dryRun: boolean;
  bytesPerS: number;
  announce(plan: string): void;
}

interface Task {
  listed: Listed;
  result: RefreshedFile;
  /** What is to be done with it, and how many bytes that takes. */
  cure?: { by: 'moving' | 'reading'; bytes: number };
}

/** Each is open while it is measured. */
const FILES_PER_BATCH = 16;
const STOPPED = 'stopped before it was done; run refresh again';
const UNMEASURED = 'it could not be measured; --all moves it anyway';
const REASONS: Record<string, string> = {
  EIO: 'the drive failed to read or write it (EIO); make sure that it has another copy',
  ENOSPC: 'too little room',
  EACCES: 'permission denied: both it and its folder must be writable',
  EDQUOT: 'too little room in its quota',
  ETXTBSY: 'it is a running program, or a swap file',
  EAGAIN: 'another program holds a lease on it',
  ELOOP: REPLACED,
  ENOTSUP: 'the file system cannot move this kind of file',
};

export function hasFailed({ files }: Refresh): boolean {
  return files.some(({ reason }) => reason === REASONS.EIO);
}

function skipped(file: string, reason: string): RefreshedFile {
  return { file, action: 'skipped', reason, proof: null, before_mb_per_s: null, after_mb_per_s: null };
}

/** Measures files against young data, moves the slow ones to fresh blocks, and measures those again. */
export async function refresh(paths: readonly string[], options: RefreshOptions, watcher: Watcher): Promise<Refresh> {
  const { signal, onProgress } = watcher;
  const listing = await list(paths, watcher);
  const tasks = listing.files.map((listed): Task => ({ listed, result: skipped(listed.path.toString(), STOPPED) }));
  const room = new RoomBeneath();
  const isAgainstFresh = await planAll(tasks, options, room, watcher);
  const cures = tasks.flatMap(({ cure }) => cure ?? []);
  const moves = cures.filter(({ by }) => by === 'moving');
  const plannedBytes = sum(moves.map(({ bytes }) => bytes));
  const done = { bytes: 0, writtenBytes: 0 };
  const unproven = tasks.filter(({ result }) => result.proof === 'unproven').length;
  if (!options.dryRun && moves.length > 0 && unproven > 0)
    options.announce(`leaving ${plural(unproven, 'file')} alone, whose slowdown cannot be proven against new data`);
  if (!options.dryRun && moves.length > 0 && !signal.aborted)
    options.announce(
      `writing ${formatBytes(plannedBytes)} to move ${plural(moves.length, 'file')}, at up to ${formatBytes(options.bytesPerS)} a second`,
    );

  const totalBytes = sum(cures.map(({ bytes }) => bytes));
  let dueMs = performance.now();
  for (const task of options.dryRun ? [] : tasks) {
    const { listed, result, cure } = task;
    if (!cure) continue;
    const pace: Pace = async (bytes) => {
      await pause(Math.max(0, dueMs - performance.now()), signal);
      signal.throwIfAborted();
      dueMs = Math.max(dueMs, performance.now() - SECOND_MS / 4) + (SECOND_MS * bytes) / options.bytesPerS;
      if (cure.by === 'moving') await room.take(listed.volume.mount.device, bytes);
      if (cure.by === 'moving') done.writtenBytes += bytes;
      done.bytes += bytes;
      onProgress(cure.by, done.bytes / totalBytes);
    };
    await attempt(task, signal, async () => {
      if (cure.by === 'moving') await move(listed, pace, signal);
      const subject = await openSubject(listed).catch((error: unknown) =>
        cure.by === 'moving' ? undefined : Promise.reject(error),
      );
      if (cure.by === 'moving') result.action = 'refreshed';
      if (!subject) return;
      await using(subject.handle, async () => {
        if (cure.by === 'reading') await readWhole(subject, pace);
        if (cure.by === 'reading') result.reason = 'reading cures it, so it was read whole and nothing was written';
        result.after_mb_per_s = rateOf(await typicalUsOf(subject));
      });
    });
  }
  return {
    files: [...tasks.map(({ result }) => result), ...listing.skipped.map(({ file, reason }) => skipped(file, reason))],
    written_bytes: done.writtenBytes,
    planned_bytes: plannedBytes,
    complete: !signal.aborted,
    against_fresh_data: isAgainstFresh,
  };
}

function rateOf(latencyUs: number | undefined): number | null {
  return latencyUs ? round(mbPerSOf(latencyUs), 1) : null;
}

function reasonFor(error: unknown): string {
  if (!(error instanceof Skipped)) return REASONS[codeOf(error) ?? ''] ?? causeOf(error);
  return error.reason === 'changed' ? CHANGED : UNMEASURED;
}

/** One file's trouble never stops the others. */
async function attempt<T>(task: Task, signal: AbortSignal, work: () => Promise<T>): Promise<T | undefined> {
  try {
    signal.throwIfAborted();
    return await work();
  } catch (error) {
    const reason = signal.aborted ? STOPPED : reasonFor(error);
    Object.assign(task.result, { action: 'skipped', reason });
    return undefined;
  }
}

/** Returns whether any file was judged against data that may be in the SLC cache. */
async function planAll(
  tasks: readonly Task[],
  { all, announce }: RefreshOptions,
  room: RoomBeneath,
  { signal, onProgress }: Watcher,
): Promise<boolean> {
  let [doneCount, isAgainstFresh] = [0, false];
  for (const own of groupBy(tasks, ({ listed }) => listed.stats.dev).values()) {
    const obstacle = all ? undefined : cacheBeneath((own[0] as Task).listed.volume);
    let references: Source[] | undefined;
    for (let first = 0; first < own.length; first += FILES_PER_BATCH) {
      const batch = own.slice(first, first + FILES_PER_BATCH);
      onProgress('measuring', doneCount / tasks.length);
      doneCount += batch.length;
      const opened = new Map<Task, Subject>();
      for (const task of batch) {
        await attempt(task, signal, async () => {
          const { path, stats } = task.listed;
          if (path.toString().endsWith(`/${KEPT_FOLDER}/fragmented`))
            throw new Error('ssdwatch keeps it in pieces on purpose');
          if (obstacle) throw new Error(`${obstacle}; --all moves it without measuring`);
          if (!all && stats.size < MIN_FILE_BYTES) throw new Error('it is too small to measure; --all moves it anyway');
          const subject = await openSubject(task.listed);
          opened.set(task, subject);
          if (!all) references ??= await openReferences(subject, room, signal, announce);
        });
      }
      const measured =
        references &&
        (await measure([...opened.values()], references, signal).catch((failure: unknown): Measurement[] =>
          [...opened].map(() => ({ failure })),
        ));
      isAgainstFresh ||= !!measured?.some((one) => 'assessment' in one && one.assessment?.isAgainstFresh);
      for (const [at, [task, subject]] of [...opened].entries()) {
        if (all || measured) await attempt(task, signal, () => plan(task, subject, measured?.[at], room));
        await subject.handle.close();
      }
    }
    await closeAll(references ?? []);
  }
  return isAgainstFresh;
}

/** Without a measurement it is moved anyway. */
async function plan(
  task: Task,
  subject: Subject,
  measurement: Measurement | undefined,
  room: RoomBeneath,
): Promise<void> {
  const { data, volume } = subject;
  if (measurement && 'failure' in measurement) throw measurement.failure;
  const assessment = measurement?.assessment;
  const proof = measurement ? assessment?.proof : 'slow';
  const set = (action: RefreshedFile['action'], reason: string | null = null): void =>
    void Object.assign(task.result, {
      action,
      reason,
      proof: assessment?.proof ?? null,
      before_mb_per_s: rateOf(assessment?.typicalUs),
    });
  if (proof === undefined) set('skipped', UNMEASURED);
  else if (proof === 'healthy') set('not-slow');
  else if (proof === 'cache-step') set('not-slow', 'it has only left the SLC cache');
  else if (proof === 'unproven')
    set('skipped', 'it is slower than new data, but that proves nothing; --all moves it anyway');
  else if (proof === 'cured') {
    set('not-slow', 'reading cures it, so nothing has to be written');
    task.cure = { by: 'reading', bytes: bytesIn(data) };
  } else {
    set('would-refresh');
    await assertMovable(subject);
    await room.plan(volume.mount.device, bytesIn(data));
    task.cure = { by: 'moving', bytes: bytesIn(data) * (volume.mount.type === 'ext4' ? 2 : 1) };
  }
}
