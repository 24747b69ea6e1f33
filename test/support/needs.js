import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';

function isThere(need) {
  if (need === 'root') return process.getuid() === 0;
  if (need.startsWith('/')) return existsSync(need);
  return spawnSync('sh', ['-c', `PATH=$PATH:/usr/sbin:/sbin command -v ${need}`]).status === 0;
}

/** For `describe.skipIf`. In CI nothing is skipped, so a missing part fails its tests there. */
export function lacks(...needs) {
  const missing = process.env.CI ? [] : needs.filter((need) => !isThere(need));
  if (missing.length > 0) console.warn(`skipping tests that need ${missing.join(', ')}`);
  return missing.length > 0;
}

export const LAB = ['root', 'cc', 'fusermount3', 'mkfs.ext4', 'fio'];
