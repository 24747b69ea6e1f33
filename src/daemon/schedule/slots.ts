import { SECOND_MS } from '../../model/units.js';

/**
 * Only `count` comparisons or survey slices run at once, since each needs a thread of about 10 MiB. One that takes
 * longer than `longestMs` may be hung, so it gives up its slot.
 */
const SLOTS = { count: 2, longestMs: 10 * SECOND_MS };

const waiting: (() => void)[] = [];
let taken = 0;

/** Keeps a host's drives from all being compared at the same moment. */
export async function inSlot(work: () => Promise<void>): Promise<void> {
  if (taken < SLOTS.count) taken++;
  else await new Promise<void>((resolve) => waiting.push(resolve));
  let isHeld = true;
  const release = (): void => {
    if (!isHeld) return;
    isHeld = false;
    const next = waiting.shift();
    if (next) next();
    else taken--;
  };
  const timer = setTimeout(release, SLOTS.longestMs);
  try {
    await work();
  } finally {
    clearTimeout(timer);
    release();
  }
}
