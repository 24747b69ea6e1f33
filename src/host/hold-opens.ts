import { close, closeSync, constants, openSync, readSync } from 'node:fs';
import { isSurelyNotOpenForWriting, takeLease } from './leases.js';
import { checked, onThread } from './libc.js';

const fanotifyInit = onThread<[flags: number, eventFlags: number]>('int fanotify_init(unsigned int, unsigned int)');
const fanotifyMark = onThread<[group: number, flags: number, mask: number, fd: number, path: null]>(
  'int fanotify_mark(int, unsigned int, uint64_t, int, void *)',
);

// include/uapi/linux/fanotify.h
const FAN = { closeOnExec: 0x1, nonBlock: 0x2, classContent: 0x4, markAdd: 0x1, closeNoWrite: 0x10, openPerm: 0x10000 };
const EVENT = { bytes: 24, fd: 16 };
const QUIETLY = constants.O_NONBLOCK | constants.O_NOATIME;

/** The only descriptor that can write to a file. Other programs that open the file wait until it is released. */
export interface SoleWriter {
  fd: number;
  release(): void;
}

function openGroup(): number {
  return fanotifyInit(FAN.classContent | FAN.closeOnExec | FAN.nonBlock, constants.O_RDWR | QUIETLY);
}

let canUseFanotify: boolean | undefined;

/** Whether `holdOpens` works on a file that others have open for reading. That takes CAP_SYS_ADMIN. */
export function canHoldBesideReaders(): boolean {
  if (canUseFanotify === undefined) {
    const group = openGroup();
    canUseFanotify = group >= 0;
    if (canUseFanotify) closeSync(group);
  }
  return canUseFanotify;
}

/**
 * Opens a file for writing, and makes other programs' opens wait until the result is released. Returns undefined if
 * another program has the file open for writing or, where fanotify is unavailable, has it open at all.
 */
export function holdOpens(path: string): SoleWriter | undefined {
  const group = openGroup();
  if (group < 0) return holdByLease(path);
  // Closing the fanotify group releases the waiting opens at once, but then takes milliseconds to return, so it is done
  // asynchronously.
  const closeGroup = (): void => close(group, () => undefined);
  let outcome: ReturnType<typeof holdByGroup> | undefined;
  try {
    outcome = holdByGroup(group, path);
  } finally {
    if (typeof outcome !== 'number') closeGroup();
  }
  if (typeof outcome !== 'number') return outcome === 'unsupported' ? holdByLease(path) : undefined;
  const fd = outcome;
  return {
    fd,
    release(): void {
      closeSync(fd);
      closeGroup();
    },
  };
}

/**
 * Blocks opens of the file with FAN_OPEN_PERM: each waits for the fanotify group's permission, which is never given.
 * This process's own open would block too, but the descriptor that comes with a fanotify event is exempt. So this
 * function first causes a close event, and returns that event's descriptor. It reads no other event.
 */
function holdByGroup(group: number, path: string): number | 'has-writer' | 'unsupported' {
  const reader = openSync(path, constants.O_RDONLY | QUIETLY);
  try {
    const mark = (mask: number): boolean => fanotifyMark(group, FAN.markAdd, mask, reader, null) === 0;
    if (!mark(FAN.closeNoWrite)) return 'unsupported';
    closeSync(openSync(path, constants.O_RDONLY | QUIETLY));
    if (!mark(FAN.openPerm)) return 'unsupported';
    if (!isSurelyNotOpenForWriting(reader)) return 'has-writer';
    const event = Buffer.alloc(EVENT.bytes);
    readSync(group, event);
    return checked(event.readInt32LE(EVENT.fd));
  } finally {
    closeSync(reader);
  }
}

function holdByLease(path: string): SoleWriter | undefined {
  const fd = openSync(path, constants.O_RDWR | QUIETLY);
  if (takeLease(fd, 'write')) return { fd, release: () => closeSync(fd) };
  closeSync(fd);
  return undefined;
}
