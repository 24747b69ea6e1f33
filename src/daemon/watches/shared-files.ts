import { stat } from 'node:fs/promises';
import { bytesOfPath } from '../../formats/path-bytes.js';

/** A watch's offer to read a file. Several watches may offer to read the same one. */
export interface Offer {
  path: string;
  /** Identifies the file under all of its names. Undefined if `stat` failed. */
  inode: string | undefined;
  /** Of the offers for one file, the one with the highest rank is taken. Ranks are compared element by element. */
  rank: number[];
}

/** Identifies a file by device, inode and birth time. The birth time is needed because inode numbers are reused. */
export function inodeOf(path: string): Promise<string | undefined> {
  return stat(bytesOfPath(path), { bigint: true }).then(
    ({ dev, ino, birthtimeNs }) => `${dev} ${ino} ${birthtimeNs}`,
    () => undefined,
  );
}

function highestFirst(a: Offer, b: Offer): number {
  return b.rank.map((value, at) => value - (a.rank[at] ?? 0)).find((difference) => difference !== 0) ?? 0;
}

/** Ensures that each file is read by one watch under one name, however many watches, links and mounts lead to it. */
export class SharedFiles {
  /**
   * Each watch's offers, in the order of the watches' first offers. That fixed order breaks ties in rank, so a tie
   * never passes a file from one watch to another.
   */
  readonly #offers = new Map<object, readonly Offer[]>();
  /** The winning offers, by path. */
  readonly #taken = new Map<string, Offer>();

  /** Replaces the watch's earlier offers. A file that it lets go passes to the next watch at once. */
  offer(watch: object, offers: readonly Offer[]): void {
    this.#offers.set(watch, offers);
    const inodes = new Set<string>();
    this.#taken.clear();
    for (const offer of [...this.#offers.values()].flat().sort(highestFirst)) {
      const { path, inode = path } = offer;
      if (this.#taken.has(path) || inodes.has(inode)) continue;
      inodes.add(inode);
      this.#taken.set(path, offer);
    }
  }

  withdraw(watch: object): void {
    this.offer(watch, []);
    this.#offers.delete(watch);
  }

  isTaken(offer: Offer): boolean {
    return this.#taken.get(offer.path) === offer;
  }

  isRead(path: string): boolean {
    return this.#taken.has(path);
  }
}
