/** A growing column of numbers. Captures run to millions of rows, which objects would not hold lightly. */
export class Column {
  length = 0;
  #cells = new Float64Array(256);

  push(value: number): void {
    if (this.length === this.#cells.length) {
      const larger = new Float64Array(Math.ceil(this.length * 1.5));
      larger.set(this.#cells);
      this.#cells = larger;
    }
    this.#cells[this.length++] = value;
  }

  at(row: number): number {
    return this.#cells[row] as number;
  }

  set(row: number, value: number): void {
    this.#cells[row] = value;
  }
}

/** Completed reads in the order of their issue. An address is on the disk, or in the file for a reader's own timings. */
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
