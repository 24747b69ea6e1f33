import { syscall } from './libc.js';

// ioprio_set(2), with the numbers of arch/x86/entry/syscalls/syscall_64.tbl and include/uapi/asm-generic/unistd.h
const CALLS: Partial<Record<NodeJS.Architecture, { set: number; get: number }>> = {
  x64: { set: 251, get: 252 },
  arm64: { set: 30, get: 31 },
};
const WHO = { process: 1, group: 2 };
const CLASS = { shift: 13, bestEffort: 2, idle: 3 };
const LOWEST_LEVEL = 7;

/** Gives all the threads of this process group the lowest ordinary I/O priority, if they have the idle one. */
export function leaveIdleIoPriority(): void {
  const calls = CALLS[process.arch];
  if (!calls || syscall(calls.get, 'int', WHO.process, 'int', 0) >> CLASS.shift !== CLASS.idle) return;
  syscall(calls.set, 'int', WHO.group, 'int', 0, 'int', (CLASS.bestEffort << CLASS.shift) | LOWEST_LEVEL);
}
