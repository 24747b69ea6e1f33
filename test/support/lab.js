import { onTestFinished } from 'vitest';
import { run, startLab } from '../lab/lab.js';

/** A lab drive that goes when the test ends. */
export function lab(options) {
  const drive = startLab(options);
  onTestFinished(() => drive.stop());
  return drive;
}

export function checksumOf({ device }) {
  return run('sh', '-c', 'dd if="$0" bs=4M iflag=direct status=none | cksum', device);
}
