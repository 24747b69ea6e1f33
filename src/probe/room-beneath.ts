import { type Pool, poolsBeneath } from '../host/pools.js';
import { type System, THIS_SYSTEM } from '../host/system.js';
import { InputError } from '../model/errors.js';
import { SECOND_MS } from '../model/units.js';

/** A full snapshot is lost and a full thin pool fails every write, so this share of each is left for other programs. */
const LEAST_FREE_SHARE = 0.2;
/** How long a pool's free space is cached. Other programs write too, and a backup may take a snapshot at any time. */
const LOOK_AGAIN_MS = SECOND_MS;

/** A snapshot or thin pool is known to have too little room. */
class NoRoomBeneath extends InputError {}

/**
 * Keeps one run from filling the snapshots and thin pools beneath its file systems. After data is moved, the file
 * system frees the old blocks, but a snapshot or thin pool does not get the space back.
 */
export class RoomBeneath {
  readonly #system: System;
  readonly #looks = new Map<string, { atMs: number; pools: Pool[] }>();
  /**
   * Each pool's free space when it was first queried. Keyed by pool name, since several file systems can share a pool.
   */
  readonly #firstFreeBytes = new Map<string, number>();
  readonly #plannedBytes = new Map<string, number>();

  constructor(system: System = THIS_SYSTEM) {
    this.#system = system;
  }

  /** Throws unless these bytes fit beside all that were planned before them. */
  async plan(device: string, bytes: number): Promise<void> {
    const pools = await this.#poolsOf(device);
    const totalOf = ({ name }: Pool): number => (this.#plannedBytes.get(name) ?? 0) + bytes;
    for (const pool of pools) this.#assertFits(pool, totalOf(pool));
    for (const pool of pools) this.#plannedBytes.set(pool.name, totalOf(pool));
  }

  /** Throws unless these bytes fit now. */
  async assertFits(device: string, bytes: number): Promise<void> {
    // The cached free space can be too low, since `take` counts a block twice if it is written twice. So the pools are
    // queried again before the write is refused.
    if ((await this.#poolsOf(device)).some((pool) => this.#whyNot(pool, bytes))) this.#looks.delete(device);
    for (const pool of await this.#poolsOf(device)) this.#assertFits(pool, bytes);
  }

  /**
   * Throws unless these bytes fit now, and deducts them from the cached free space until the pools are next queried.
   */
  async take(device: string, bytes: number): Promise<void> {
    await this.assertFits(device, bytes);
    for (const pool of await this.#poolsOf(device)) pool.freeBytes -= bytes;
  }

  async #poolsOf(device: string): Promise<Pool[]> {
    const last = this.#looks.get(device);
    if (last && performance.now() - last.atMs < LOOK_AGAIN_MS) return last.pools;
    const pools = await poolsBeneath(this.#system, device);
    this.#looks.set(device, { atMs: performance.now(), pools });
    for (const { name, freeBytes } of pools)
      if (!this.#firstFreeBytes.has(name)) this.#firstFreeBytes.set(name, freeBytes);
    return pools;
  }

  #whyNot({ name, freeBytes, totalBytes, metadataFreeShare = 1 }: Pool, bytes: number): string | undefined {
    if (metadataFreeShare < LEAST_FREE_SHARE)
      return `too little room for metadata in the ${name} beneath it; extend that`;
    const keptBytes = Math.max(LEAST_FREE_SHARE * totalBytes, (this.#firstFreeBytes.get(name) ?? 0) / 2);
    if (freeBytes - bytes >= keptBytes) return undefined;
    const remedy = name.startsWith('snapshot') ? 'extend or remove it' : 'extend it, or run fstrim';
    return `too little room in the ${name} beneath it, which new blocks would fill; ${remedy}`;
  }

  #assertFits(pool: Pool, bytes: number): void {
    const reason = this.#whyNot(pool, bytes);
    if (reason) throw new NoRoomBeneath(reason);
  }
}

/**
 * Throws if a snapshot or thin pool is known to lack room for an experiment's copy. The copy's size is bounded, so it
 * is allowed when the room cannot be queried, as without root.
 */
export async function assertCopyFitsBeneath(
  device: string,
  bytes: number,
  system: System = THIS_SYSTEM,
): Promise<void> {
  await new RoomBeneath(system).plan(device, bytes).catch((error: unknown) => {
    if (error instanceof NoRoomBeneath) throw new InputError(`no copy can be made: ${error.message}`);
  });
}
