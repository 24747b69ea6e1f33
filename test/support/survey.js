import { expect } from 'vitest';
import { ageData, backdateData, SIZES, writeData } from '../lab/data.js';
import { lab } from './lab.js';

export const QUICK = {
  schedule: { rounds: '6h', compare: '2s', io_budget: '0%' },
  probe: { reader: 'builtin', tracer: 'none' },
};
export const near = (share) => expect.toSatisfy((value) => Math.abs(value - share) <= 0.05);
export const untilData = (daemon, isWanted = () => true) =>
  daemon.until('an estimate', (status) => status.drives[0]?.data && isWanted(status.drives[0].data, status) && status);

export function agedDrive(share, sizes = SIZES.both) {
  const drive = lab();
  drive.control('drive', 300, 2000);
  const folders = writeData(`${drive.dir}/data`, sizes);
  backdateData(drive, folders);
  ageData(drive, folders, share);
  return { drive, folders };
}
