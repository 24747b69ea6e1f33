import { endOf } from '../probe/offsets.js';
import type { Part } from './batch.js';
import { type RefreshedFile, weightier } from './result.js';

/**
 * The most hard-linked inodes that are remembered. Any further one may be measured under each of its names, but is
 * still moved only once.
 */
const MOST_LINKS = 100_000;

/** Joins the results for the parts of a file, and hands each file over when the next one begins. */
export class FileResults {
  /** The inodes with several hard links that have already been dealt with. */
  readonly doneLinks = new Set<number>();
  readonly #onFile: (file: RefreshedFile) => void;
  #open: { inode: number; result: RefreshedFile; slowBytes: number } | undefined;

  constructor(onFile: (file: RefreshedFile) => void) {
    this.#onFile = onFile;
  }

  isOpen({ stats }: Part): boolean {
    return this.#open?.inode === stats.ino;
  }

  /** The slow bytes in the earlier parts of this part's file. */
  slowBytesBefore(part: Part): number {
    return this.isOpen(part) ? (this.#open?.slowBytes ?? 0) : 0;
  }

  add(part: Part, result: RefreshedFile, slowBytes: number): void {
    this.#put(part, slowBytes, (earlier) => weightier(earlier, result));
  }

  /** A failure in one part becomes the result for the whole file, whatever the results of its other parts. */
  fail(part: Part, result: RefreshedFile): void {
    this.#put(part, 0, (earlier) => ({ ...result, moved_bytes: result.moved_bytes + (earlier?.moved_bytes ?? 0) }));
  }

  /** Hands over the result for the current file, and then `other` if it is given. */
  flush(other?: RefreshedFile): void {
    for (const file of [this.#open?.result, other]) if (file) this.#onFile(file);
    this.#open = undefined;
  }

  #put(part: Part, slowBytes: number, merge: (earlier: RefreshedFile | undefined) => RefreshedFile): void {
    const { ino: inode, nlink, size } = part.stats;
    if (!this.isOpen(part)) this.flush();
    this.#open = { inode, result: merge(this.#open?.result), slowBytes: this.slowBytesBefore(part) + slowBytes };
    if (nlink > 1 && this.doneLinks.size < MOST_LINKS && endOf(part.span) >= size) this.doneLinks.add(inode);
  }
}
