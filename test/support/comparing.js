import { onTestFinished } from 'vitest';
import { startComparing } from '../lab/flash.js';
import { scratch } from './scratch.js';

export async function comparing(watch) {
  const daemon = await startComparing(scratch(), watch);
  onTestFinished(() => daemon.stop());
  return daemon;
}

export const permanent = (findings) => findings.filter(({ kind }) => kind === 'permanent');
