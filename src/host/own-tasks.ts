import { access } from 'node:fs/promises';
import { attribute, entries } from './system.js';

// Whether the monitor is waiting for itself: for a CPU, for a child that was stopped, or for Node's thread pool.

/** The state letters of proc_pid_stat(5) for a process's threads, but for the one with the id `except`. */
function statesOf(pid: string, except?: string): string[] {
  return entries('/proc', pid, 'task').flatMap((tid) => {
    const stat = tid === except ? undefined : attribute('/proc', pid, 'task', tid, 'stat');
    // The name before it may hold any character.
    return stat?.charAt(stat.lastIndexOf(')') + 2) ?? [];
  });
}

function statesOfChildren(): string[] {
  const children = attribute(`/proc/self/task/${process.pid}/children`)?.split(' ') ?? [];
  return children.flatMap((pid) => statesOf(pid));
}

/** Stopped by a signal or by a debugger. */
export function hasStoppedChild(): boolean {
  return statesOfChildren().some((state) => /t/i.test(state));
}

/** Whether, beside the main thread, a thread or child is running, waiting for a CPU or stopped. One that waits for a drive sleeps. */
export function hasUnfinishedWork(): boolean {
  return [...statesOf('self', String(process.pid)), ...statesOfChildren()].some((state) => /[rt]/i.test(state));
}

let probe: { sinceMs: number; tookMs?: number } | undefined;

/** How long the last call's trivial job waited in the thread pool, and whether it still does. Sends the next if not. */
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
