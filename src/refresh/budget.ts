import { pause } from '../host/clock.js';
import { MIB, SECOND_MS } from '../model/units.js';
import { RoomBeneath } from '../probe/room-beneath.js';
import { FRESH_BYTES } from '../probe/sampling/references.js';
import { clamp } from '../stats/summary.js';

export interface Limits {
  /** The limits of one run. A limit that is not set is infinite. */
  ms: number;
  bytes: number;
  bytesPerS: number;
}

/** Thrown when a limit or Ctrl-C ends the run. */
export class Stopped extends Error {}

/** Whether work was given up because a signal aborted. */
export function isAbort(error: unknown): boolean {
  return error instanceof Error && error.name === 'AbortError';
}

/** A piece that is being moved when the time is up gets this much longer, since abandoning it would waste its copy. */
const GRACE_MS = 2 * SECOND_MS;
/** Under a limit on bytes, the reference data that the run writes takes this share of the limit. */
const REFERENCE = { share: 1 / 32, leastBytes: 2 * MIB };
/** After an idle period, the run may catch up on this much time's worth of its rate limit in one burst. */
const BURST_MS = SECOND_MS / 4;
/** A smaller move is not used to estimate the drive's speed, since the overhead for each file dominates its time. */
const TELLING_MOVE_BYTES = 8 * MIB;

/** What one run may still write, and how fast. */
export class Budget {
  readonly limits: Limits;
  readonly room = new RoomBeneath();
  /** Aborts at Ctrl-C or when the time is up. */
  readonly signal: AbortSignal;
  /** Aborts at Ctrl-C, or `GRACE_MS` after the time is up. */
  readonly moveSignal: AbortSignal;
  /** The bytes written to move data, not counting the reference data. */
  writtenBytes = 0;
  #referenceBytes = 0;
  #bytesPerMs: number;
  #dueMs = 0;
  readonly #endMs: number;
  readonly #closed = new AbortController();

  constructor(limits: Limits, interruption: AbortSignal) {
    const after = (ms: number): AbortSignal => {
      const timeUp = new AbortController();
      if (Number.isFinite(ms)) void pause(ms, this.#closed.signal).then(() => timeUp.abort());
      return AbortSignal.any([interruption, timeUp.signal]);
    };
    this.limits = limits;
    [this.signal, this.moveSignal] = [after(limits.ms), after(limits.ms + GRACE_MS)];
    this.#endMs = performance.now() + limits.ms;
    this.#bytesPerMs = limits.bytesPerS / SECOND_MS;
  }

  get msLeft(): number {
    return this.#endMs - performance.now();
  }

  get bytesLeft(): number {
    return this.limits.bytes - this.writtenBytes - this.#referenceBytes;
  }

  /** How much the run can still write within its limits, at the speed of its last large move. */
  get affordableBytes(): number {
    return this.signal.aborted ? 0 : Math.max(0, Math.min(this.bytesLeft, this.msLeft * this.#bytesPerMs));
  }

  /** Whether at least half of the run's time is left, so that a new run could not afford much more than this one. */
  get isFresh(): boolean {
    return this.msLeft >= this.limits.ms / 2;
  }

  takeForReference(): number {
    const bytes = clamp(
      Math.floor((REFERENCE.share * this.limits.bytes) / MIB) * MIB,
      REFERENCE.leastBytes,
      FRESH_BYTES,
    );
    if (bytes > this.bytesLeft) throw new Stopped();
    this.#referenceBytes += bytes;
    return bytes;
  }

  noteMove(writtenBytes: number, tookMs: number): void {
    if (writtenBytes >= TELLING_MOVE_BYTES)
      this.#bytesPerMs = Math.min(this.limits.bytesPerS / SECOND_MS, writtenBytes / tookMs);
  }

  /** Waits until the rate limit allows this many bytes to be read or written. */
  async pace(bytes: number): Promise<void> {
    if (this.#dueMs > performance.now()) await pause(this.#dueMs - performance.now(), this.moveSignal);
    if (this.moveSignal.aborted) throw new Stopped();
    this.#dueMs = Math.max(this.#dueMs, performance.now() - BURST_MS) + (SECOND_MS * bytes) / this.limits.bytesPerS;
  }

  async paceWrite(device: string, bytes: number): Promise<void> {
    if (bytes > this.bytesLeft) throw new Stopped();
    await this.pace(bytes);
    await this.room.take(device, bytes);
    this.writtenBytes += bytes;
  }

  close(): void {
    this.#closed.abort();
  }
}
