const PAGE_BITS = 11;
const IN_PAGE = (1 << PAGE_BITS) - 1;

/** A column of numbers that grows by pages and never copies. An object per row would be too heavy for millions. */
export class Column {
  length = 0;
  readonly #pages: Float64Array[] = [];

  push(value: number): void {
    if (this.length >> PAGE_BITS === this.#pages.length) this.#pages.push(new Float64Array(IN_PAGE + 1));
    this.set(this.length++, value);
  }

  at(row: number): number {
    return (this.#pages[row >> PAGE_BITS] as Float64Array)[row & IN_PAGE] as number;
  }

  set(row: number, value: number): void {
    (this.#pages[row >> PAGE_BITS] as Float64Array)[row & IN_PAGE] = value;
  }
}

/** Completed reads in order of issue. An address is on the disk, or in the file for a reader's own timings. */
export class Requests {
  readonly issuedUs = new Column();
  readonly latencyUs = new Column();
  readonly addressBytes = new Column();
  readonly sizeBytes = new Column();

  get count(): number {
    return this.issuedUs.length;
  }

  add(issuedUs: number, latencyUs: number, addressBytes: number, sizeBytes: number): void {
    this.issuedUs.push(issuedUs);
    this.latencyUs.push(latencyUs);
    this.addressBytes.push(addressBytes);
    this.sizeBytes.push(sizeBytes);
  }

  completedUs(row: number): number {
    return this.issuedUs.at(row) + this.latencyUs.at(row);
  }
}

/** One read as a reader timed it. */
export type TimedRead = [issuedUs: number, latencyUs: number, offsetBytes: number, sizeBytes: number];

export function requestsOf(reads: readonly TimedRead[]): Requests {
  const requests = new Requests();
  for (const read of reads.toSorted((a, b) => a[0] - b[0])) requests.add(...read);
  return requests;
}
