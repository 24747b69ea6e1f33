import { HOUR_MS } from '../../model/units.js';

/** The bucket holds at most the drive time that is earned in this period. */
const SAVING_MS = HOUR_MS;

/** A token bucket for the drive time that the daemon spends beyond the user's schedule. It starts empty. */
export class Budget {
  readonly #share: number;
  readonly #clockMs: () => number;
  #balanceMs = 0;
  #updatedMs: number;

  constructor(share: number, clockMs = (): number => performance.now()) {
    this.#share = share;
    this.#clockMs = clockMs;
    this.#updatedMs = clockMs();
  }

  allows(costMs: number): boolean {
    this.spend(0);
    return this.#balanceMs >= costMs;
  }

  /** The time until the budget allows `costMs`, or until it is full if the cost is more than it can ever hold. */
  msUntil(costMs: number): number {
    this.spend(0);
    return Math.max(0, (Math.min(costMs, SAVING_MS * this.#share) - this.#balanceMs) / this.#share);
  }

  spend(costMs: number): void {
    const nowMs = this.#clockMs();
    const earnedMs = (nowMs - this.#updatedMs) * this.#share;
    this.#balanceMs = Math.min(SAVING_MS * this.#share, this.#balanceMs + earnedMs) - costMs;
    this.#updatedMs = nowMs;
  }
}
