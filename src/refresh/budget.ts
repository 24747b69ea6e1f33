import { pause } from '../host/clock.js';
import { MIB, SECOND_MS } from '../model/units.js';
import { RoomBeneath } from '../probe/room-beneath.js';
import { FRESH_BYTES } from '../probe/sampling/references.js';
import { clamp } from '../stats/summary.js';

export interface Limits {
  /** Each is infinite where there is none. */
  ms: number;
  bytes: number;
  bytesPerS: number;
}

/** A limit, or Ctrl-C, ends the run. */
export class Stopped extends Error {}

/** A piece that is under way when the time is up may take this much longer, since giving it up wastes its copy. */
const GRACE_MS = 2 * SECOND_MS;
/** Under a limit on bytes, the reference takes this share of it. */
const REFERENCE = { share: 1 / 32, leastBytes: 2 * MIB };
/** After a rest, it may catch up on so much of its rate at once. */
const BURST_MS = SECOND_MS / 4;
/** A move of less says more about the cost of each file than about the drive's speed. */
const TELLING_MOVE_BYTES = 8 * MIB;

/** What one run may still write, and how fast. */
export class Budget {
  readonly limits: Limits;
  readonly room = new RoomBeneath();
  /** Aborts at Ctrl-C or when the time is up. */
  readonly signal: AbortSignal;
  /** Aborts at Ctrl-C, or when the grace after that time is over. */
  readonly moveSignal: AbortSignal;
  /** To move data, and not for references. */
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

  /** How much it can still write, at the speed of its last large move. */
  get affordableBytes(): number {
    return this.signal.aborted ? 0 : Math.max(0, Math.min(this.bytesLeft, this.msLeft * this.#bytesPerMs));
  }

  /** Whether the run has done so little that the next could afford hardly more. */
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

  /** Waits until so many bytes may be read or written, at the rate. */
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
