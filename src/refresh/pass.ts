import { pathOfBytes } from '../formats/path-bytes.js';
import { cacheBeneath } from '../host/cache-beneath.js';
import type { Watcher } from '../model/progress.js';
import type { RefreshRun } from '../model/refresh.js';
import { formatBytes, formatTime, plural, SECOND_MS } from '../model/units.js';
import { endOf } from '../probe/offsets.js';
import { closeAll } from '../probe/sampling/references.js';
import { sum } from '../stats/summary.js';
import { type Pass, type PassPosition, slowBytesLeft } from '../store/refresh/passes.js';
import { idOf, nextBatch, type Part, type Task } from './batch.js';
import { firstSize, overrunMs, sizeAfter, sizeAfterOverrun } from './batch-size.js';
import { isAbort, Stopped } from './budget.js';
import { costOf, describeCost, forecastOf } from './cost.js';
import { cure, type Mover, rateNow, rateOf } from './cure.js';
import { FileResults } from './file-results.js';
import { filesInOrder, startOf } from './files-in-order.js';
import type { Job } from './jobs.js';
import { type Judged, judgeBatch, moveBytesOf, slowBytesOf } from './judge-batch.js';
import { writesPerByte } from './move.js';
import { planByAge, planBySurvey } from './plan.js';
import { openYoungData, type YoungData } from './references.js';
import { reasonFor, STOPPED, skipped, UNMEASURED } from './result.js';
import type { Run } from './run.js';

const SAVE_EVERY_MS = 2 * SECOND_MS;
const KEPT_RUNS = 30;

/**
 * Does one run's share of a pass, which is one traversal of a job's files and can span several runs. The pass is loaded
 * again for each batch, since another run may be working on it too.
 */
export class PassRunner {
  readonly key: string;
  pass: Pass | undefined;
  readonly #job: Job;
  readonly #run: Run;
  readonly #record: RefreshRun;
  readonly #pathsKey: string;
  readonly #results: FileResults;
  #young: Promise<YoungData> | undefined;
  #hasToldCost = false;
  #savedMs = 0;

  constructor(job: Job, run: Run, pathsKey: string) {
    const { all, olderThanMs, dryRun, onFile } = run.options;
    this.key = `${job.identity} ${olderThanMs ?? (all ? 'all' : 'slow')}`;
    this.#job = job;
    this.#run = run;
    this.#pathsKey = pathsKey;
    this.#results = new FileResults((file) => onFile(dryRun ? { ...file, moved_bytes: 0 } : file));
    const now = formatTime(Date.now());
    this.#record = { started_at: now, updated_at: now, outcome: 'running', moved_bytes: 0, written_bytes: 0 };
  }

  /**
   * Continues until the pass has ended, and throws if the run is stopped. A pass that ended before `renewsBeforeMs` is
   * started again.
   */
  async finish(renewsBeforeMs: number): Promise<void> {
    this.#record.started_at = formatTime(Date.now());
    try {
      do await this.#run.exclusively(this.#job, () => this.#step(renewsBeforeMs));
      while (this.pass?.place);
    } finally {
      this.#results.flush();
      await closeAll((await this.#young?.catch(() => undefined))?.sources ?? []);
    }
  }

  async #step(renewsBeforeMs: number): Promise<void> {
    const stored = this.#run.state.passes.get(this.key, Date.now());
    this.pass = stored && (stored.endedMs ?? renewsBeforeMs) >= renewsBeforeMs ? stored : await this.#begin(stored);
    const { pass } = this;
    if (!pass.place) return;
    pass.pathsKey = this.#pathsKey;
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
      moves,
    };
    const references = async (): Promise<YoungData['references']> =>
      (await this.#youngData().catch(() => undefined))?.references ?? [];
    const plan = await (isMeasuring
      ? planBySurvey(job, references, planning)
      : planByAge(job, options.olderThanMs, planning));
    watcher.signal.throwIfAborted();
    const pass: Pass = {
      ...{ key: this.key, path: job.name, drive: job.volume.drive.drive, startedMs, place: startOf(plan.stages, 0) },
      ...{ ...plan, curedBytes: 0, movedBytes: 0, leftBytes: 0, runs: former?.runs ?? [] },
      batchSize: firstSize(plan.limitRatio !== undefined),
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
      options.announce(
        `${describeCost(cost, what, pass, budget.limits)}${options.dryRun ? ' This is a dry run.' : ''}`,
      );
  }

  async #takeBatch(pass: Pass): Promise<void> {
    const { state, moves, options } = this.#run;
    const { olderThanMs } = options;
    const choice = {
      writtenBeforeMs: olderThanMs === undefined ? Number.POSITIVE_INFINITY : pass.startedMs - olderThanMs,
      movedBeforeMs: pass.startedMs - (olderThanMs ?? 0),
      moves,
      doneLinks: this.#results.doneLinks,
    };
    const { tasks, next } = await nextBatch(filesInOrder(this.#job, pass, state.passes), choice, pass.batchSize);
    const parts = tasks.flatMap((task) => ('part' in task ? task.part : []));
    const judged = await this.#judge(pass, parts);
    if (!judged) return;
    await this.#tellFindings(pass, [...judged.values()], next === undefined);

    let [done, endedInode] = [0, -1];
    try {
      for (const task of tasks) {
        if ('refusal' in task) this.#results.flush(skipped(task.refusal));
        else if (task.part.stats.ino !== endedInode && !(await this.#cure(pass, task, judged.get(task.part) as Judged)))
          endedInode = task.part.stats.ino;
        pass.place = 'part' in task && task.part.stats.ino === endedInode ? task.afterFile : task.next;
        done++;
      }
    } catch (error) {
      for (const task of tasks.slice(done + 1))
        if ('part' in task && slowBytesOf(judged.get(task.part)) > 0 && !this.#results.isOpen(task.part))
          this.#results.fail(task.part, skipped({ file: pathOfBytes(task.part.path), reason: STOPPED }));
      throw error;
    }
    const last = tasks.at(-1);
    if (!last || last.next !== next) pass.place = next;
  }

  /** Judges a batch and sizes the next one. Gives nothing if this one took too long, and has to be taken again. */
  async #judge(pass: Pass, parts: readonly Part[]): Promise<Map<Part, Judged> | undefined> {
    const [{ budget, isMeasuring }, startMs] = [this.#run, performance.now()];
    if (!isMeasuring) return judgeBatch(parts, undefined, undefined, budget.signal);
    const limitMs = overrunMs(pass.batchSize, budget.limits.ms);
    const overrun = limitMs === undefined ? [] : [AbortSignal.timeout(limitMs)];
    try {
      const signal = AbortSignal.any([budget.signal, ...overrun]);
      const judged = await judgeBatch(parts, () => this.#youngData(), pass.limitRatio, signal);
      const wasSlow = [...judged.values()].some((one) => slowBytesOf(one) > 0);
      if (parts.length > 0) pass.batchSize = sizeAfter(pass.batchSize, performance.now() - startMs, wasSlow);
      return judged;
    } catch (error) {
      if (!overrun.some(({ aborted, reason }) => aborted && (error === reason || isAbort(error)))) throw error;
      pass.batchSize = sizeAfterOverrun(pass.batchSize);
      return undefined;
    }
  }

  /** If the plan has no estimate, the cost is announced when the first batch with slow data has been judged. */
  async #tellFindings(pass: Pass, judged: readonly Judged[], isLast: boolean): Promise<void> {
    const run = this.#run;
    const slow = judged.filter((one) => slowBytesOf(one) > 0);
    const bytes = sum(slow.map(slowBytesOf));
    run.isAgainstFresh ||= judged.some((one) => 'verdict' in one && one.verdict.isAgainstFresh);
    if (bytes === 0) return;
    const moveBytes = moveBytesOf(slow);
    if (!run.options.dryRun) run.plannedBytes += writesPerByte(this.#job.volume) * moveBytes;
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
      moveBytes,
      `${formatBytes(moveBytes)} in ${plural(files, 'file')}${isLast ? '' : ', and whatever else it finds'}`,
    );
  }

  /**
   * Returns false if the rest of the file can be skipped. An error with one file never stops the work on the others.
   */
  async #cure(pass: Pass, task: Task & { part: Part }, judged: Judged): Promise<boolean> {
    const { options, budget, state, isMeasuring } = this.#run;
    const { part: listed, at } = task;
    const result = skipped({ file: pathOfBytes(listed.path), reason: UNMEASURED });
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
        const place: PassPosition = { ...at, offsetBytes: Math.max(at.offsetBytes ?? 0, endOf(range)) };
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
    try {
      if ('failure' in judged) throw judged.failure;
      const { part, verdict } = judged;
      result.proof = isMeasuring ? (verdict.proof ?? null) : null;
      result.before_mb_per_s = rateOf(verdict.typicalUs);
      const slowInFile = isMeasuring ? this.#results.slowBytesBefore(part) + slowBytes : part.stats.size;
      const { endsFile, ...outcome } = await cure(judged, slowInFile, mover);
      if (!options.dryRun && (outcome.action === 'refreshed' || verdict.proof === 'cured'))
        result.after_mb_per_s = await rateNow(part, verdict.ranges);
      this.#results.add(listed, { ...result, ...outcome }, slowBytes);
      this.#showProgress(pass);
      return !endsFile;
    } catch (error) {
      const isStop = this.#run.isStop(error);
      this.#results.fail(listed, { ...result, reason: isStop ? STOPPED : reasonFor(error) });
      if (isStop) throw new Stopped();
      pass.leftBytes += Math.max(0, slowBytes - result.moved_bytes);
      return false;
    } finally {
      this.#record.written_bytes = recordedBefore + budget.writtenBytes - writtenBefore;
    }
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
