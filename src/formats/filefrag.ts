import { InputError } from '../model/errors.js';
import { type Extent, normalizeExtents } from '../model/extent.js';

const BTRFS_MAGIC = '9123683e';
const SIZE_LINE = /^\s*File size of .* is (\d+) \(\d+ blocks? of (\d+) bytes\)/gm;
const EXTENT_ROW = /^\s*(\d+):\s*(\d+)\.\.\s*\d+:\s*(\d+)\.\.\s*\d+:\s*(\d+):(.*)$/gm;
/** Flags of extents that have no data to read at the physical address that filefrag prints. */
const WITHOUT_DATA = /unwritten|delalloc|unknown_loc|inline/;

/** Reads the output of `filefrag -v` for one file. */
export function parseFilefrag(text: string): Extent[] {
  const sizes = [...text.matchAll(SIZE_LINE)];
  if (sizes.length > 1) throw new InputError(`this lists ${sizes.length} files; give the extents of one`);
  const rows = [...text.matchAll(EXTENT_ROW)];
  if (!sizes[0] || rows.length === 0) throw new InputError('no extents here; expected the output of filefrag -v FILE');
  if (text.includes(`Filesystem type is: ${BTRFS_MAGIC}`)) {
    throw new InputError("btrfs extent addresses are not the device's, so requests cannot be matched; omit --extents");
  }
  const hasEnd = /\blast\b/.test(rows.at(-1)?.[5] ?? '') || /\d+ extents? found/.test(text);
  if (!hasEnd || rows.some((row, index) => Number(row[1]) !== index)) {
    throw new InputError('the list of extents is incomplete; run filefrag -v again');
  }
  const blockBytes = Number(sizes[0][2]);
  const extents = rows
    .filter((row) => !WITHOUT_DATA.test(row[5] ?? ''))
    .map((row) => ({
      logicalBytes: Number(row[2]) * blockBytes,
      physicalBytes: Number(row[3]) * blockBytes,
      lengthBytes: Number(row[4]) * blockBytes,
    }));
  return normalizeExtents(extents, Math.ceil(Number(sizes[0][1]) / blockBytes) * blockBytes);
}
