import { cacheBeneath } from '../host/cache-beneath.js';
import type { Watcher } from '../model/progress.js';
import type { MoveTimes, RefreshRun } from '../model/refresh.js';
import { formatBytes, formatTime, plural, SECOND_MS } from '../model/units.js';
import { bytesIn, endOf, overlapOf } from '../probe/offsets.js';
import { closeAll } from '../probe/sampling/references.js';
import { clamp, sum } from '../stats/summary.js';
import { type Pass, type Place, slowBytesLeft } from '../store/refresh/passes.js';
import { idOf, nextBatch, PART_BYTES, type Part, type Task } from './batch.js';
import { Stopped } from './budget.js';
import { costOf, describeCost, forecastOf } from './cost.js';
import { cureByReading, type Mover, moveRanges, moveWholeFile, rateNow, rateOf } from './cure.js';
import { filesInOrder, startOf } from './files-in-order.js';
import type { Job } from './jobs.js';
import { type Judged, judgeBatch } from './judge-batch.js';
import { writesPerByte } from './move.js';
import { planByAge, planBySurvey } from './plan.js';
import { openYoungData, type YoungData } from './references.js';
import { type RefreshedFile, reasonFor, STOPPED, skipped, UNMEASURED, weightier } from './result.js';
import type { Run } from './run.js';
import { NO_DATA } from './subject.js';

/** Batches are sized to be judged in about this time, so that a stop wastes little. */
const BATCH_MS = 3 * SECOND_MS;
const BATCH_SHARE = { least: 1 / 16, afterSurvey: 1 / 4 };
const SAVE_EVERY_MS = 2 * SECOND_MS;
const KEPT_RUNS = 30;
/** Beyond this, a file with several names may be measured under each. It is still moved only once. */
const MOST_LINKS = 100_000;
/** Where a file can only be moved as a whole, so much of it must be slow. Less does not keep a finding open. */
const LEAST_SLOW_SHARE_OF_WHOLE = 0.005;

/** One run's share of the pass over one job. The pass is loaded anew for each batch, since another run may share it. */
export class PassRunner {
  readonly key: string;
  pass: Pass | undefined;
  readonly #job: Job;
  readonly #run: Run;
  readonly #record: RefreshRun;
  readonly #doneLinks = new Set<number>();
  #young: Promise<YoungData> | undefined;
  /** The result so far for a file of several parts, and how much of it is slow. */
  #open: { inode: number; result: RefreshedFile; slowBytes: number } | undefined;
  #share = 1;
  #hasToldCost = false;
  #savedMs = 0;

  constructor(job: Job, run: Run) {
    const { all, olderThanMs } = run.options;
    this.key = `${job.identity} ${olderThanMs ?? (all ? 'all' : 'slow')}`;
    this.#job = job;
    this.#run = run;
    const now = formatTime(Date.now());
    this.#record = { started_at: now, updated_at: now, outcome: 'running', moved_bytes: 0, written_bytes: 0 };
  }

  /** Goes on until the pass has ended, and throws if it is stopped. A pass that ended before `renewsBeforeMs` begins anew. */
  async finish(renewsBeforeMs: number): Promise<void> {
    this.#record.started_at = formatTime(Date.now());
    try {
      do await this.#run.exclusively(this.#job, () => this.#step(renewsBeforeMs));
      while (this.pass?.place);
    } finally {
      this.#report();
      await closeAll((await this.#young?.catch(() => undefined))?.sources ?? []);
    }
  }

  async #step(renewsBeforeMs: number): Promise<void> {
    const stored = this.#run.state.passes.get(this.key, Date.now());
    this.pass = stored && (stored.endedMs ?? renewsBeforeMs) >= renewsBeforeMs ? stored : await this.#begin(stored);
    const { pass } = this;
    if (!pass.place) return;
    try {
      if (pass.estimatedBytes !== undefined) await this.#tellEstimate(pass);
      await this.#takeBatch(pass);
      if (pass.place) this.#run.budget.signal.throwIfAborted();
      else [pass.endedMs, this.#record.outcome] = [Date.now(), 'complete'];
    } catch (error) {
      this.#record.outcome =
        this.#run.isStop(error) && !this.#run.watcher.signal.aborted ? 'limit-reached' : 'interrupted';
      throw error;
    } finally {
      this.#save(pass);
    }
  }

  async #begin(former: Pass | undefined): Promise<Pass> {
    const [job, { options, state, budget, watcher, moves, isMeasuring }] = [this.#job, this.#run];
    const startedMs = Date.now();
    const planning = {
      ...{
        listings: options.listings,
        msLeft: budget.msLeft,
        watcher: { ...watcher, signal: budget.signal } satisfies Watcher,
      },
      moveTimes: async (...question: Parameters<MoveTimes>): Promise<number[]> => moves?.timesOf(...question) ?? [],
    };
    const references = async (): Promise<YoungData['references']> =>
      (await this.#youngData().catch(() => undefined))?.references ?? [];
    const plan = await (isMeasuring
      ? planBySurvey(job, references, planning)
      : planByAge(job, options.olderThanMs, planning));
    budget.signal.throwIfAborted();
    const pass: Pass = {
      ...{ key: this.key, path: job.name, drive: job.volume.drive.drive, startedMs, place: startOf(plan.stages, 0) },
      ...{ ...plan, curedBytes: 0, movedBytes: 0, leftBytes: 0, runs: former?.runs ?? [] },
    };
    state.passes.begin(pass);
    if (former) state.moves.dropOld(pass.drive, startedMs);
    return pass;
  }

  #youngData(): Promise<YoungData> {
    const obstacle = cacheBeneath(this.#job.volume);
    this.#young ??= obstacle
      ? Promise.reject(new Error(`${obstacle}; --all moves it without measuring`))
      : openYoungData(this.#job, this.#run.budget, (bytes) =>
          this.#run.options.announce(
            `comparing with ${formatBytes(bytes)} of new data, which it writes and frees again`,
          ),
        );
    return this.#young;
  }

  async #tellEstimate(pass: Pass): Promise<void> {
    if (this.#hasToldCost) return;
    if (pass.limitRatio !== undefined) this.#share = BATCH_SHARE.afterSurvey;
    const bytes = (slowBytesLeft(pass) ?? 0) - pass.leftBytes;
    const amount = `${pass.isEstimateOfPart ? 'at least' : 'about'} ${formatBytes(bytes)}`;
    await this.#tellCost(pass, bytes, this.#run.isMeasuring ? `${amount} of slow data` : amount);
  }

  async #tellCost(pass: Pass, bytes: number, what: string): Promise<void> {
    const { costs, budget, options } = this.#run;
    this.#hasToldCost = true;
    const cost = await costOf(this.#job, pass, bytes, budget.limits);
    costs.push(cost);
    if (bytes > 0)
      options.announce(`${options.dryRun ? 'dry run, ' : ''}${describeCost(cost, what, pass, budget.limits)}`);
  }

  async #takeBatch(pass: Pass): Promise<void> {
    const { state, moves, options, budget, isMeasuring } = this.#run;
    const { olderThanMs } = options;
    const choice = {
      writtenBeforeMs: olderThanMs === undefined ? Number.POSITIVE_INFINITY : pass.startedMs - olderThanMs,
      movedBeforeMs: pass.startedMs - (olderThanMs ?? 0),
      moves,
      doneLinks: this.#doneLinks,
    };
    const { tasks, next } = await nextBatch(filesInOrder(this.#job, pass, state.passes), choice, this.#share);
    const [parts, startMs] = [tasks.flatMap((task) => ('part' in task ? task.part : [])), performance.now()];
    const young = isMeasuring ? (): Promise<YoungData> => this.#youngData() : undefined;
    const judged = await judgeBatch(parts, young, pass.limitRatio, budget.signal);
    if (parts.length > 0)
      this.#share = clamp((this.#share * BATCH_MS) / (performance.now() - startMs), BATCH_SHARE.least, 1);
    await this.#tellFindings(pass, [...judged.values()], next === undefined);

    let [done, endedInode] = [0, -1];
    try {
      for (const task of tasks) {
        if ('refusal' in task) this.#report(skipped(task.refusal));
        else if (task.part.stats.ino !== endedInode && !(await this.#cure(pass, task, judged.get(task.part) as Judged)))
          endedInode = task.part.stats.ino;
        pass.place = 'part' in task && task.part.stats.ino === endedInode ? task.afterFile : task.next;
        done++;
      }
    } catch (error) {
      for (const task of tasks.slice(done + 1))
        if ('part' in task && slowBytesOf(judged.get(task.part)) > 0 && task.part.stats.ino !== this.#open?.inode)
          this.#note(task.part, skipped({ file: task.part.path.toString(), reason: STOPPED }), true);
      throw error;
    }
    const last = tasks.at(-1);
    if (!last || last.next !== next) pass.place = next;
  }

  /** Without an estimate, the first batch that has slow data says what that costs. */
  async #tellFindings(pass: Pass, judged: readonly Judged[], isLast: boolean): Promise<void> {
    const run = this.#run;
    const slow = judged.filter((one) => slowBytesOf(one) > 0);
    const bytes = sum(slow.map(slowBytesOf));
    run.isAgainstFresh ||= judged.some((one) => 'verdict' in one && one.verdict.isAgainstFresh);
    if (bytes === 0) return;
    if (!run.options.dryRun) run.plannedBytes += writesPerByte(this.#job.volume) * bytes;
    if (isLast || pass.estimatedBytes !== undefined)
      pass.estimatedBytes = Math.max(isLast ? 0 : (pass.estimatedBytes ?? 0), pass.curedBytes + pass.leftBytes + bytes);
    if (this.#hasToldCost) return;
    const unproven = judged.filter((one) => 'verdict' in one && one.verdict.proof === 'unproven').length;
    if (unproven > 0)
      run.options.announce(
        `leaving ${plural(unproven, 'file')} alone, whose slowdown cannot be proven against new data`,
      );
    const files = new Set(slow.map((one) => 'part' in one && one.part.stats.ino)).size;
    await this.#tellCost(
      pass,
      bytes,
      `${formatBytes(bytes)} in ${plural(files, 'file')}${isLast ? '' : ', and whatever else it finds'}`,
    );
  }

  /** Returns false if the rest of the file needs no look. One file's trouble never stops the others. */
  async #cure(pass: Pass, task: Task & { part: Part }, judged: Judged): Promise<boolean> {
    const { options, budget, state } = this.#run;
    const { part: listed, at } = task;
    const result = skipped({ file: listed.path.toString(), reason: UNMEASURED });
    const set = (action: RefreshedFile['action'], reason: string | null = null): void =>
      void Object.assign(result, { action, reason });
    const [slowBytes, writtenBefore, recordedBefore] = [
      slowBytesOf(judged),
      budget.writtenBytes,
      this.#record.written_bytes,
    ];
    const mover: Mover = {
      budget,
      isDryRun: options.dryRun,
      onStep: () => this.#showProgress(pass),
      onMoved: (range, bytes) => {
        const place: Place = { ...at, offsetBytes: Math.max(at.offsetBytes ?? 0, endOf(range)) };
        pass.place = place;
        pass.movedBytes += bytes;
        pass.curedBytes += Math.min(bytes, Math.max(0, slowBytes - result.moved_bytes));
        result.moved_bytes += bytes;
        this.#record.moved_bytes += bytes;
        this.#record.written_bytes = recordedBefore + budget.writtenBytes - writtenBefore;
        const moved = { fromBytes: range.logicalBytes, toBytes: endOf(range), movedMs: Date.now() };
        if (!options.dryRun) state.moves.add(idOf(listed), moved, pass.startedMs);
      },
    };
    let goesOn = true;
    try {
      if ('failure' in judged) throw judged.failure;
      const { part, verdict, isMovedInPieces } = judged;
      Object.assign(result, {
        proof: this.#run.isMeasuring ? (verdict.proof ?? null) : null,
        before_mb_per_s: rateOf(verdict.typicalUs),
      });
      const earlierSlowBytes = this.#open?.inode === part.stats.ino ? this.#open.slowBytes : 0;
      if (part.data.length === 0) set('skipped', NO_DATA);
      else if (verdict.proof === 'healthy') set('not-slow');
      else if (verdict.proof === 'cache-step') set('not-slow', 'it has only left the SLC cache');
      else if (verdict.proof === 'unproven')
        set('skipped', 'it is slower than new data, but that proves nothing; --all moves it anyway');
      else if (verdict.proof === 'cured') {
        if (!options.dryRun) await cureByReading(part, mover);
        set(
          'not-slow',
          `reading cures it, so ${options.dryRun ? 'nothing has to be written' : 'it was read whole and nothing was written'}`,
        );
      } else if (verdict.proof === 'slow') {
        const isWorthIt =
          !this.#run.isMeasuring || earlierSlowBytes + slowBytes >= LEAST_SLOW_SHARE_OF_WHOLE * part.stats.size;
        if (isMovedInPieces) await moveRanges(part, verdict.ranges, mover);
        else if (isWorthIt) await moveWholeFile(part, mover);
        goesOn = isMovedInPieces || !isWorthIt;
        if (isMovedInPieces || isWorthIt) set(options.dryRun ? 'would-refresh' : 'refreshed');
        else
          set('skipped', 'this XFS moves a file only as a whole, and too little of it is slow; --all moves it anyway');
      }
      if (!options.dryRun && (result.action === 'refreshed' || verdict.proof === 'cured'))
        result.after_mb_per_s = await rateNow(part, verdict.ranges);
    } catch (error) {
      const isStop = this.#run.isStop(error);
      set('skipped', isStop ? STOPPED : reasonFor(error));
      this.#note(listed, result, true);
      if (isStop) throw new Stopped();
      pass.leftBytes += Math.max(0, slowBytes - result.moved_bytes);
      return false;
    } finally {
      this.#record.written_bytes = recordedBefore + budget.writtenBytes - writtenBefore;
    }
    this.#note(listed, result, false, slowBytes);
    this.#showProgress(pass);
    return goesOn;
  }

  /** A failure stands for the whole file, whatever its other parts came to. */
  #note({ stats }: Part, result: RefreshedFile, isFailure: boolean, slowBytes = 0): void {
    if (this.#open?.inode !== stats.ino) this.#report();
    const merged = weightier(this.#open?.result, result);
    const overall = isFailure ? { ...result, moved_bytes: merged.moved_bytes } : merged;
    this.#open = { inode: stats.ino, result: overall, slowBytes: (this.#open?.slowBytes ?? 0) + slowBytes };
    if (stats.nlink > 1 && this.#doneLinks.size < MOST_LINKS && stats.size <= PART_BYTES)
      this.#doneLinks.add(stats.ino);
  }

  /** Hands over the file that was being dealt with, and then this one. */
  #report(other?: RefreshedFile): void {
    const { dryRun, onFile } = this.#run.options;
    for (const file of [this.#open?.result, other]) if (file) onFile(dryRun ? { ...file, moved_bytes: 0 } : file);
    this.#open = undefined;
  }

  #showProgress(pass: Pass): void {
    const task = `${this.#run.options.dryRun ? 'found' : 'moved'} ${formatBytes(pass.movedBytes)}`;
    this.#run.watcher.onProgress(task, pass.estimatedBytes ? pass.curedBytes / pass.estimatedBytes : 0);
    if (performance.now() - this.#savedMs > SAVE_EVERY_MS) this.#save(pass);
  }

  #save(pass: Pass): void {
    const [record, { state, budget, options }] = [this.#record, this.#run];
    record.updated_at = formatTime(Date.now());
    pass.runs = [record, ...pass.runs.filter(({ started_at }) => started_at !== record.started_at)].slice(0, KEPT_RUNS);
    pass.forecast = forecastOf(pass, record, budget, options.usualGapMs);
    state.passes.save(pass, Date.now());
    this.#savedMs = performance.now();
  }
}

function slowBytesOf(judged: Judged | undefined): number {
  const isSlow = judged && 'verdict' in judged && judged.verdict.proof === 'slow';
  return isSlow ? bytesIn(overlapOf(judged.part.data, judged.verdict.ranges)) : 0;
}
