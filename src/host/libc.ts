import { promisify } from 'node:util';
import koffi from 'koffi';

/** The system calls that Node lacks. Those that may wait for a drive run off the main thread. */
export const libc = koffi.load('libc.so.6');

type Call<Arguments extends unknown[], Result = number> = (...values: Arguments) => Result;

/** Binds at the first call, so that a function which this C library lacks stops only the code that needs it. */
function lazily<Arguments extends unknown[], Result>(bind: () => Call<Arguments, Result>): Call<Arguments, Result> {
  let call: Call<Arguments, Result> | undefined;
  return (...values) => {
    call ??= bind();
    return call(...values);
  };
}

export function onThread<Arguments extends unknown[]>(prototype: string): Call<Arguments> {
  return lazily<Arguments, number>(() => libc.func(prototype));
}

function offThread<Arguments extends unknown[]>(prototype: string): Call<Arguments, Promise<number>> {
  return lazily(() => promisify(libc.func(prototype).async) as Call<unknown[], Promise<number>>);
}

export const fadvise = offThread<[fd: number, offset: number, length: number, advice: number]>(
  'int posix_fadvise(int, int64_t, int64_t, int)',
);
export const fallocate = offThread<[fd: number, mode: number, offset: number, length: number]>(
  'int fallocate(int, int, int64_t, int64_t)',
);
export const ioctl = offThread<[fd: number, request: number, data: Buffer]>('int ioctl(int, unsigned long, void *)');

export const flock: (fd: number, operation: number) => number = onThread('int flock(int, int)');
export const mmap: (at: 0, length: number, protection: number, flags: number, fd: number, offset: number) => number =
  onThread('intptr_t mmap(intptr_t, size_t, int, int, int, int64_t)');
export const munmap: (address: number, length: number) => number = onThread('int munmap(intptr_t, size_t)');
export const mincore: (address: number, length: number, pages: Uint8Array) => number = onThread(
  'int mincore(intptr_t, size_t, void *)',
);
export const getpagesize: () => number = onThread('int getpagesize()');

/** Takes koffi's variadic form: a type name before each value. */
export const syscall: (number: number, ...typesAndValues: unknown[]) => number = onThread('long syscall(long, ...)');

// arch/x86/entry/syscalls/syscall_64.tbl, and include/uapi/asm-generic/unistd.h
const GETDENTS64: Partial<Record<NodeJS.Architecture, number>> = { x64: 217, arm64: 61 };

export const getdents = lazily<[fd: number, entries: Buffer, bytes: number], number>(() => {
  try {
    return libc.func('long getdents64(int, void *, size_t)');
  } catch (error) {
    // glibc has wrapped this call only since 2.30.
    const number = GETDENTS64[process.arch];
    if (number === undefined) throw error;
    return (fd, entries, bytes) => syscall(number, 'long', fd, 'void *', entries, 'size_t', bytes);
  }
});

export function lastErrno(): number {
  return koffi.errno();
}
