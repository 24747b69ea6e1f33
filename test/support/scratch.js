import { chmodSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';

/** A folder on a real disk, which /tmp may not be, that goes when the test ends. */
export function scratch() {
  const dir = mkdtempSync('/var/tmp/ssdwatch-test-');
  chmodSync(dir, 0o755);
  onTestFinished(() => rmSync(dir, { recursive: true, force: true }));
  return dir;
}

export function scratchFile(content, name = 'input') {
  const path = join(scratch(), name);
  writeFileSync(path, content);
  return path;
}
