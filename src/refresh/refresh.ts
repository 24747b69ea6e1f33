import { hash } from 'node:crypto';
import type { Watcher } from '../model/progress.js';
import { progressOf } from '../store/refresh/passes.js';
import { jobsOf } from './jobs.js';
import { PassRunner } from './pass.js';
import { type Refresh, skipped } from './result.js';
import { type RefreshOptions, Run } from './run.js';

/** Finds slow data and moves it to fresh blocks. It resumes where the last run on these paths stopped. */
export async function refresh(paths: readonly string[], options: RefreshOptions, watcher: Watcher): Promise<Refresh> {
  const startedMs = Date.now();
  const { jobs, refusals } = await jobsOf(paths);
  const run = new Run(options, watcher);
  try {
    const pathsKey = hash('sha1', jobs.map(({ identity }) => identity).join());
    const runners = jobs.map((job) => new PassRunner(job, run, pathsKey));
    // If the last run on these paths was stopped, the paths that it had finished are not started again. Otherwise every
    // run would repeat them, and the later paths would never be reached.
    const stored = runners.map(({ key }) => run.state.passes.get(key, startedMs));
    const stoppedAt = stored.findIndex((pass) => pass?.place && pass.pathsKey === pathsKey);
    let isComplete = true;
    try {
      for (const [at, runner] of runners.entries()) await runner.finish(at < stoppedAt ? 0 : startedMs);
    } catch (error) {
      if (!run.isStop(error)) throw error;
      isComplete = false;
    }
    for (const refusal of refusals) options.onFile(skipped(refusal));
    const { budget, plannedBytes, isAgainstFresh, costs } = run;
    return {
      written_bytes: options.dryRun ? 0 : budget.writtenBytes,
      planned_bytes: options.dryRun ? budget.writtenBytes : Math.max(plannedBytes, budget.writtenBytes),
      complete: isComplete,
      against_fresh_data: isAgainstFresh,
      costs,
      passes: options.dryRun ? [] : runners.flatMap(({ pass }) => (pass ? progressOf(pass, Date.now()) : [])),
    };
  } finally {
    run.close();
  }
}
