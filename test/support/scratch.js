import { chmodSync, mkdtempSync, writeFileSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';

const made = [];
let ownSettings;

/** A folder on a real disk, which /tmp may not be, that goes when the test ends. */
export function scratch() {
  const dir = mkdtempSync('/var/tmp/ssdwatch-test-');
  chmodSync(dir, 0o755);
  made.push(dir);
  return dir;
}

export function scratchFile(content, name = 'input') {
  const path = join(scratch(), name);
  writeFileSync(path, content);
  return path;
}

/** Settings that only name a state folder, which the commands of one test share, and any user may write to. */
export function ownStateSettings() {
  if (!ownSettings) {
    const stateDir = scratch();
    chmodSync(stateDir, 0o777);
    ownSettings = scratchFile(`state_dir = "${stateDir}"\n`, 'config.toml');
  }
  return ownSettings;
}

/** It tries again, because the helper processes of a daemon that was killed may still be closing their files. */
export async function removeScratch() {
  ownSettings = undefined;
  for (const dir of made.splice(0)) await rm(dir, { recursive: true, force: true, maxRetries: 10 });
}
