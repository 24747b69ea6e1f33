import { onTestFinished } from 'vitest';
import { run, startLab } from '../lab/lab.js';

/** A lab drive that goes when the test ends. */
export function lab(options) {
  const drive = startLab(options);
  onTestFinished(() => drive.stop());
  return drive;
}

/** Writes random data straight to the device. */
export function fill({ device }, fromMib, mib) {
  run(
    'dd',
    'if=/dev/urandom',
    `of=${device}`,
    'bs=1M',
    `seek=${fromMib}`,
    `count=${mib}`,
    'iflag=fullblock',
    'oflag=direct',
    'status=none',
  );
}

export function checksumOf({ device }) {
  return run('sh', '-c', 'dd if="$0" bs=4M iflag=direct status=none | cksum', device);
}
