import { mkdtempSync, rmSync } from 'node:fs';

/** Gives all the tests of a run one folder, for what they build only once. */
export default function setup({ provide }) {
  const dir = mkdtempSync('/var/tmp/ssdwatch-run-');
  provide('runDir', dir);
  return () => rmSync(dir, { recursive: true });
}
