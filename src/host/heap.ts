import { setFlagsFromString } from 'node:v8';

/** By default V8 spends tens of MiB of memory on speed, which a process that mostly waits for a drive does not need. */
export function keepHeapSmall(): void {
  setFlagsFromString('--semi-space-growth-factor=1');
  setFlagsFromString('--optimize-for-size');
}
