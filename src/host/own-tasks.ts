import { access } from 'node:fs/promises';
import { attribute, entries } from './system.js';

// Detects delays that come from the monitor itself and not from a drive: a wait for a CPU, for a stopped child process,
// or for Node's thread pool.

/** The state letters of proc_pid_stat(5) for a process's threads, but for the one with the id `except`. */
function statesOf(pid: string, except?: string): string[] {
  return entries('/proc', pid, 'task').flatMap((tid) => {
    const stat = tid === except ? undefined : attribute('/proc', pid, 'task', tid, 'stat');
    // The state follows the command name, which is in parentheses and may itself contain any character.
    return stat?.charAt(stat.lastIndexOf(')') + 2) ?? [];
  });
}

function statesOfChildren(): string[] {
  const children = attribute(`/proc/self/task/${process.pid}/children`)?.split(' ') ?? [];
  return children.flatMap((pid) => statesOf(pid));
}

/** Whether a child process has been stopped by a signal or by a debugger. */
export function hasStoppedChild(): boolean {
  return statesOfChildren().some((state) => /t/i.test(state));
}

/**
 * Whether any child process, or any thread but the main one, is running, waiting for a CPU or stopped. A thread that
 * waits for a drive is asleep, and does not count.
 */
export function hasUnfinishedWork(): boolean {
  return [...statesOf('self', String(process.pid)), ...statesOfChildren()].some((state) => /[rt]/i.test(state));
}

let probe: { sinceMs: number; tookMs?: number } | undefined;

/**
 * Measures the delay in Node's thread pool with a trivial job. Returns how long the previous call's job has taken, and
 * whether it is still waiting. If that job is done, a new one is submitted.
 */
export function probeThreadPool(): { waitMs: number; isWaiting: boolean } {
  if (probe && probe.tookMs === undefined) return { waitMs: performance.now() - probe.sinceMs, isWaiting: true };
  const waitMs = probe?.tookMs ?? 0;
  const next: typeof probe = { sinceMs: performance.now() };
  const finish = (): void => {
    next.tookMs = performance.now() - next.sinceMs;
  };
  probe = next;
  access('/proc/self').then(finish, finish);
  return { waitMs, isWaiting: false };
}
