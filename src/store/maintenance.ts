import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import { runProcess } from '../host/process.js';

const ENTRY = fileURLToPath(new URL('./maintenance-entry.js', import.meta.url));

/**
 * Checks or compacts the database. Both tasks go through the whole file, so they run in a child process that can be
 * killed. Returns the damage that a check found, or an empty string.
 */
export async function runMaintenance(task: 'check' | 'compact', path: string, signal?: AbortSignal): Promise<string> {
  // The copy that compacting makes would not fit the service's temporary folder, which is in memory.
  const env = { SQLITE_TMPDIR: dirname(path) };
  const { failure, stdout } = await runProcess(process.execPath, [ENTRY, task, path], { env, signal });
  if (failure) throw new Error(failure.replace(/^.*?: /, ''));
  return stdout;
}
