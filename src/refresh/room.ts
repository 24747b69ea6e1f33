import { type FileHandle, statfs } from 'node:fs/promises';
import { pathOfHandle } from '../host/files.js';
import { type Pool, poolsBeneath } from '../host/pools.js';
import { type System, THIS_SYSTEM } from '../host/system.js';
import { formatBytes, SECOND_MS } from '../model/units.js';
import { Unsafe } from './subject.js';

/** A full snapshot is lost and a full thin pool fails every write, so this share of each is left for other programs. */
const LEAST_FREE_SHARE = 0.2;
/** Others write too, and a backup may take a snapshot at any time. */
const LOOK_AGAIN_MS = SECOND_MS;

/** It never takes more than half of what is free, so that other programs do not meet a full disk. */
export async function assertSpareRoom(folder: FileHandle, bytes: number): Promise<void> {
  const { bavail, bsize } = await statfs(pathOfHandle(folder));
  if (bavail * bsize < 2 * bytes)
    throw new Unsafe(`too little room: ${formatBytes(2 * bytes)} must be free, and ${formatBytes(bavail * bsize)} is`);
}

/**
 * Keeps one run from filling the snapshots and thin pools beneath its file systems. The file system gets the old blocks
 * back after a move, but these do not.
 */
export class RoomBeneath {
  readonly #system: System;
  readonly #looks = new Map<string, { atMs: number; pools: Pool[] }>();
  /** By the name of each pool, since several file systems can share one. */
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

  /** Throws unless these bytes fit now. They count as written until the next look. */
  async take(device: string, bytes: number): Promise<void> {
    // A block that is written twice takes room once, so the count is too high to refuse by.
    if ((await this.#poolsOf(device)).some((pool) => this.#whyNot(pool, bytes))) this.#looks.delete(device);
    const pools = await this.#poolsOf(device);
    for (const pool of pools) this.#assertFits(pool, bytes);
    for (const pool of pools) pool.freeBytes -= bytes;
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
    if (reason) throw new Unsafe(reason);
  }
}
