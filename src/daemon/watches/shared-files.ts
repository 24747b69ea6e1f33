import { stat } from 'node:fs/promises';
import { bytesOfPath } from '../../formats/path-bytes.js';

/** A file that a watch would read. */
export interface Offer {
  path: string;
  /** The same for all names of one file; undefined for one that cannot be asked. */
  inode: string | undefined;
  /** Of the offers of one file, the highest is taken: the first element decides, and the next breaks a tie. */
  rank: number[];
}

/** With the birth time, since a file system gives a deleted file's number to the next. */
export function inodeOf(path: string): Promise<string | undefined> {
  return stat(bytesOfPath(path), { bigint: true }).then(
    ({ dev, ino, birthtimeNs }) => `${dev} ${ino} ${birthtimeNs}`,
    () => undefined,
  );
}

function highestFirst(a: Offer, b: Offer): number {
  return b.rank.map((value, at) => value - (a.rank[at] ?? 0)).find((difference) => difference !== 0) ?? 0;
}

/** Has each file read by one watch under one name, however many watches, hard links and bind mounts lead to it. */
export class SharedFiles {
  /** In the order in which the watches first came, which breaks the last tie and so never moves a file. */
  readonly #offers = new Map<object, readonly Offer[]>();
  /** By path. */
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
