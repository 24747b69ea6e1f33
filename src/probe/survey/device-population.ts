import type { FileHandle } from 'node:fs/promises';
import type { Area } from '../../host/block-device.js';
import type { FreeSpace } from '../../host/free-space.js';
import type { Range } from '../../model/range.js';
import { nameOfRange } from '../../model/range.js';
import { DEVICE_PARTS } from '../../model/survey.js';
import { BLOCK_BYTES, SECOND_MS } from '../../model/units.js';
import { sum } from '../../stats/summary.js';
import { timeInThread } from '../readers/builtin.js';
import type { SingleRead } from '../readers/timed-reads.js';
import type { Block, Miss, Population, Spot } from './population.js';
import { requestAt } from './population.js';

/**
 * How long one slice (one batch of samples) may spend querying the file systems for free space. Blocks that are not
 * checked within this time count as data.
 */
const ASKING_MS = { slowBlocks: 10 * SECOND_MS, others: SECOND_MS };

/** The whole of a device, for the survey to sample. Space that is blank, or free in its file system, is not data. */
export class DevicePopulation implements Population {
  readonly listedBytes: number;
  readonly forbiddenBytes = 0;
  /** A draw that meets empty space costs one block, so a device that is mostly empty still gives samples. */
  readonly drawsPerSample = 16;
  readonly leavesOut = 'blank';
  readonly #area: Area;
  readonly #file: FileHandle;
  readonly #freeSpace: FreeSpace;

  /** Takes ownership of `file`, which `close` closes. */
  constructor(area: Area, file: FileHandle, freeSpace: FreeSpace) {
    this.listedBytes = area.sizeBytes;
    this.#area = area;
    this.#file = file;
    this.#freeSpace = freeSpace;
  }

  async draw(positions: readonly number[], onOpen: (spot: Spot) => void): Promise<(Block | Miss)[]> {
    const { path, sizeBytes } = this.#area;
    const blocks = positions.map((position): Block => {
      const request = requestAt([{ logicalBytes: 0, lengthBytes: sizeBytes - (sizeBytes % BLOCK_BYTES) }], position);
      const location = String(Math.floor(position * DEVICE_PARTS));
      return { ...request, name: nameOfRange(this.#rangeOf(request)), path, file: this.#file, location };
    });
    if (blocks[0]) onOpen(blocks[0]);
    const reads = blocks.map(({ offset }): SingleRead => [this.#file.fd, offset]);
    const outcomes = await timeInThread({ reads, blockBytes: BLOCK_BYTES, leavesOut: 'blank' });
    return blocks.map((block, at) => {
      const outcome = outcomes[at];
      return typeof outcome === 'object' && outcome.isLeftOut ? 'no-data' : block;
    });
  }

  async recheck(block: Block, looksSlow: boolean): Promise<Miss | undefined> {
    if (this.#freeSpace.spentMs > ASKING_MS[looksSlow ? 'slowBlocks' : 'others']) return undefined;
    const used = await this.#freeSpace.usedIn(this.#rangeOf(block));
    return sum(used.map(({ length_bytes }) => length_bytes)) > block.bytes / 2 ? undefined : 'no-data';
  }

  close(): Promise<void> {
    return this.#file.close();
  }

  #rangeOf({ offset, bytes }: Pick<Spot, 'offset' | 'bytes'>): Range {
    return { offset_bytes: this.#area.startBytes + offset, length_bytes: bytes };
  }
}

/** What the slices of a device have in their `file` column. */
export function nameOfArea({ startBytes, sizeBytes }: Area): string {
  return nameOfRange({ offset_bytes: startBytes, length_bytes: sizeBytes });
}
