import { promisify } from 'node:util';
import koffi from 'koffi';

/** The system calls that Node lacks. Those that may wait for a drive run off the main thread. */
export const libc = koffi.load('libc.so.6');

function offThread<Arguments extends unknown[]>(prototype: string): (...values: Arguments) => Promise<number> {
  return promisify(libc.func(prototype).async) as (...values: unknown[]) => Promise<number>;
}

export const fadvise = offThread<[fd: number, offset: number, length: number, advice: number]>(
  'int posix_fadvise(int, int64_t, int64_t, int)',
);
export const fallocate = offThread<[fd: number, mode: number, offset: number, length: number]>(
  'int fallocate(int, int, int64_t, int64_t)',
);
export const ioctl = offThread<[fd: number, request: number, data: Buffer]>('int ioctl(int, unsigned long, void *)');

export const flock: (fd: number, operation: number) => number = libc.func('int flock(int, int)');
export const mmap: (at: 0, length: number, protection: number, flags: number, fd: number, offset: number) => number =
  libc.func('intptr_t mmap(intptr_t, size_t, int, int, int, int64_t)');
export const munmap: (address: number, length: number) => number = libc.func('int munmap(intptr_t, size_t)');
export const mincore: (address: number, length: number, pages: Uint8Array) => number = libc.func(
  'int mincore(intptr_t, size_t, void *)',
);
export const getdents: (fd: number, entries: Buffer, bytes: number) => number = libc.func(
  'long getdents64(int, void *, size_t)',
);
export const getpagesize: () => number = libc.func('int getpagesize()');

/** Takes koffi's variadic form: a type name before each value. */
export const syscall: (number: number, ...typesAndValues: unknown[]) => number = libc.func('long syscall(long, ...)');

export function lastErrno(): number {
  return koffi.errno();
}
