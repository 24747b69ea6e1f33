import { onTestFinished } from 'vitest';
import { startLab } from '../lab/lab.js';

/** A lab drive that goes when the test ends. */
export function lab(options) {
  const drive = startLab(options);
  onTestFinished(() => drive.stop());
  return drive;
}
