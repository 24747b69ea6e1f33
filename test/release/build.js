// A build is the root of a checkout: the released one when the fixtures are recorded, and this one in the tests.
import { mkdtempSync, rmSync } from 'node:fs';
import { runOrThrow } from '../support/cli.js';

export const run = (build, args, options) => runOrThrow(process.execPath, [`${build}/dist/main.js`, ...args], options);

/** `scratch` needs a running test, which the recording is not. */
export async function inFolder(work) {
  // On a real disk, which /tmp may not be.
  const dir = mkdtempSync('/var/tmp/ssdwatch-test-');
  try {
    return await work(dir);
  } finally {
    rmSync(dir, { recursive: true, force: true });
  }
}
