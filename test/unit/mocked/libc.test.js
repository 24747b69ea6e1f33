import { mkdirSync, writeFileSync } from 'node:fs';
import koffi from 'koffi';
import { expect, onTestFinished, test, vi } from 'vitest';
import { scratch } from '../../support/scratch.js';

/** Makes the modules that are imported next see a C library without the functions that match. */
function hideFromLibc(pattern) {
  const real = koffi.load('libc.so.6');
  const func = (prototype) => real.func(prototype.replace(pattern, 'missing_$&'));
  vi.resetModules();
  vi.doMock('koffi', () => ({ default: { errno: koffi.errno, load: () => ({ func }) } }));
  onTestFinished(() => vi.doUnmock('koffi'));
}

test('a function that the C library lacks fails only when it is called', async () => {
  hideFromLibc(/\w+\(/);
  const { flock } = await import('../../../dist/host/libc.js');
  const { syncFileSystem } = await import('../../../dist/host/calls.js');
  expect(() => flock(0, 0)).toThrow('missing_flock');
  expect(() => syncFileSystem('/')).toThrow('missing_syncfs');
});

test('folders are listed without the getdents64 of glibc 2.30', async () => {
  hideFromLibc(/getdents64/);
  const { walk } = await import('../../../dist/host/walk.js');
  const { getdents } = await import('../../../dist/host/libc.js');
  const dir = scratch();
  mkdirSync(`${dir}/sub`);
  // More names than one batch holds.
  const files = Array.from({ length: 300 }, (_, at) => `${dir}/sub/${String(at).padStart(100, '0')}`);
  for (const file of files) writeFileSync(file, '');
  const found = [];
  for await (const { path } of walk(Buffer.from(dir), expect.unreachable)) found.push(String(path));
  expect(found.sort()).toEqual([`${dir}/sub`, ...files]);
  await expect(getdents(-1, Buffer.alloc(64), 64)).rejects.toMatchObject({ code: 'EBADF' });
});
