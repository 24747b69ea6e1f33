// Trees of users' data on the lab drive. The live tests and the benchmark of the survey share them.
import { randomBytes } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { MIB, run } from './lab.js';

export const SIZES = { large: [4 * MIB], small: [64 * 1024], both: [4 * MIB, 64 * 1024] };

/** Twenty folders of equally many bytes, so that each holds 5%. Returns the files of each. Each size takes `mib` of a folder. */
export function writeData(dir, sizes, mib = 4) {
  const folders = Array.from({ length: 20 }, (_, at) => {
    mkdirSync(`${dir}/${at}`, { recursive: true });
    return sizes.flatMap((bytes) =>
      Array.from({ length: (mib * MIB) / bytes }, (_, index) => {
        const path = `${dir}/${at}/${bytes}-${index}`;
        writeFileSync(path, randomBytes(bytes));
        return path;
      }),
    );
  });
  run('sync', '--file-system', dir);
  return folders;
}

/** The first folders are the oldest, from 400 days down to 20. */
export function backdateData(drive, folders) {
  drive.backdate(folders.flatMap((files, at) => files.map((file) => [file, 400 - 20 * at])));
}

/** Makes that share of the data slow, the oldest first, and the rest healthy. */
export function ageData(drive, folders, share, extraUs = 3000) {
  const count = Math.round(share * folders.length);
  drive.ageAll(folders.slice(0, count).flat(), extraUs);
  drive.ageAll(folders.slice(count).flat(), 0);
}
