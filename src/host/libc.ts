import { getSystemErrorName } from 'node:util';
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

/**
 * Binds a C function to run off the main thread. A failed call resolves to its negated errno, since `lastErrno` may
 * belong to another call by the time the caller looks.
 */
export function offThread<Arguments extends unknown[]>(prototype: string): Call<Arguments, Promise<number>> {
  return lazily(() => promised(libc.func(prototype)));
}

function promised(func: ReturnType<typeof libc.func>): Call<unknown[], Promise<number>> {
  return (...values) =>
    new Promise((resolve, reject) => {
      func.async(...values, (error: unknown, result: number) =>
        error ? reject(error) : resolve(result < 0 ? -lastErrno() : result),
      );
    });
}

export function errorOf(errno: number): Error {
  const code = getSystemErrorName(-errno);
  return Object.assign(new Error(`the kernel refused with ${code}`), { code });
}

/** Returns the result of an `onThread` call, or throws its errno if the result is negative. */
export function checked(result: number): number {
  if (result < 0) throw errorOf(lastErrno());
  return result;
}

export const fadvise = offThread<[fd: number, offset: number, length: number, advice: number]>(
  'int posix_fadvise(int, int64_t, int64_t, int)',
);
export const fallocate = offThread<[fd: number, mode: number, offset: number, length: number]>(
  'int fallocate(int, int, int64_t, int64_t)',
);
export const ioctl = offThread<[fd: number, request: number, data: Buffer]>('int ioctl(int, unsigned long, void *)');

export const ioctlNow: (fd: number, request: number, data: Buffer) => number = onThread(
  'int ioctl(int, unsigned long, void *)',
);
export const flock: (fd: number, operation: number) => number = onThread('int flock(int, int)');
export const mmap: (at: 0, length: number, protection: number, flags: number, fd: number, offset: number) => number =
  onThread('intptr_t mmap(intptr_t, size_t, int, int, int, int64_t)');
export const munmap: (address: number, length: number) => number = onThread('int munmap(intptr_t, size_t)');
export const mincore: (address: number, length: number, pages: Uint8Array) => number = onThread(
  'int mincore(intptr_t, size_t, void *)',
);
export const lseek: (fd: number, offset: bigint, whence: number) => number | bigint = onThread(
  'int64_t lseek(int, int64_t, int)',
);
export const getpagesize: () => number = onThread('int getpagesize()');

/** Takes koffi's variadic form: a type name before each value. */
export const syscall: (number: number, ...typesAndValues: unknown[]) => number = onThread('long syscall(long, ...)');

// arch/x86/entry/syscalls/syscall_64.tbl, and include/uapi/asm-generic/unistd.h
const GETDENTS64: Partial<Record<NodeJS.Architecture, number>> = { x64: 217, arm64: 61 };

const callGetdents = lazily<[fd: number, entries: Buffer, bytes: number], Promise<number>>(() => {
  try {
    return promised(libc.func('long getdents64(int, void *, size_t)'));
  } catch (error) {
    // glibc has wrapped this call only since 2.30.
    const number = GETDENTS64[process.arch];
    if (number === undefined) throw error;
    const byNumber = promised(libc.func('long syscall(long, long, void *, size_t)'));
    return (fd, entries, bytes) => byNumber(number, fd, entries, bytes);
  }
});

/** Returns how many bytes it filled with a folder's next entries. */
export async function getdents(fd: number, entries: Buffer, bytes: number): Promise<number> {
  const filled = await callGetdents(fd, entries, bytes);
  if (filled < 0) throw errorOf(-filled);
  return filled;
}

export function lastErrno(): number {
  return koffi.errno();
}
