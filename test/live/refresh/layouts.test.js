import { chownSync, closeSync, mkdirSync, openSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { MIB, run, writeRandomFile } from '../../lab/lab.js';
import { asNobody, NOBODY } from '../../support/checkout.js';
import { LAB, lacks } from '../../support/needs.js';
import { blocksOf, identityOf, imageOf, refreshAll, writtenMib } from '../../support/refresh.js';

/** The owner, one more user, the group, the mask and others, as setfacl would store them. */
const SET_DEFAULT_ACL = `
import os, struct, sys
entries = [(1, 7, -1), (2, 5, 1234), (4, 5, -1), (16, 5, -1), (32, 5, -1)]
os.setxattr(sys.argv[1], 'system.posix_acl_default', struct.pack('<I', 2) + b''.join(struct.pack('<HHi', *entry) for entry in entries))`;

function writeInExtents(file, count) {
  writeRandomFile(file, 2);
  const holes = Array.from({ length: count - 1 }, (_, at) => ['-c', `fpunch ${((at + 1) * MIB) / 16} 4096`]);
  run('xfs_io', ...holes.flat(), '-c', 'fsync', file);
  chownSync(file, NOBODY, NOBODY);
  return file;
}

describe.skipIf(lacks(...LAB, 'mkfs.xfs', 'python3'))('refresh', () => {
  test.each(['xfs without a reverse map', 'xfs with a reverse map'])(
    'on %s moves a file of any number of extents, with or without attributes, for root and for its owner',
    async (kind) => {
      const drive = imageOf(kind, { mib: 1024 });
      const folders = ['plain', 'attributes', 'acl'].map((name) => `${drive.dir}/${name}`);
      for (const folder of folders) {
        mkdirSync(folder);
        chownSync(folder, NOBODY, NOBODY);
      }
      run('python3', '-c', SET_DEFAULT_ACL, folders[2]);
      const files = folders.flatMap((folder) =>
        [1, 8, 12, 13, 14, 16, 18, 19, 20, 21, 22, 30].map((count) => writeInExtents(`${folder}/${count}`, count)),
      );
      for (const [at, file] of files.filter((name) => name.includes('attributes')).entries())
        run(
          'python3',
          '-c',
          'import os, sys; os.setxattr(sys.argv[1], "user.a", bytes(int(sys.argv[2])))',
          file,
          15 * at,
        );
      const identities = files.map(identityOf);

      for (const user of [{}, await asNobody()]) {
        const firstBlocks = files.map((file) => blocksOf(file)[0][1]);
        const results = await refreshAll(files, user);
        expect(results.filter(({ action }) => action !== 'refreshed')).toEqual([]);
        expect(files.filter((file, at) => blocksOf(file)[0][1] === firstBlocks[at])).toEqual([]);
      }
      drive.check();
      expect(files.map(identityOf)).toEqual(identities);
    },
  );

  test.each([
    ['ext4 with bigalloc', 'bigalloc'],
    ['ext4 with data=journal', 'data=journal'],
  ])('on %s refuses by that cause before it writes, in a dry run too', async (kind, cause) => {
    const drive = imageOf(kind);
    const file = writeRandomFile(`${drive.dir}/file`, 48);
    drive.remount();
    const beforeMib = writtenMib(drive);
    for (const options of [['--dry-run'], []])
      expect(await refreshAll([file, ...options])).toMatchObject([
        { action: 'skipped', reason: expect.stringContaining(cause) },
      ]);
    drive.remount();
    expect(writtenMib(drive) - beforeMib).toBeLessThan(4);
  });

  test('on ext4 says in a dry run that a file is open for writing, and without root moves only what nobody has open', async () => {
    const [drive, nobody] = [imageOf('ext4'), await asNobody()];
    const file = writeInExtents(`${drive.dir}/file`, 8);
    chownSync(drive.dir, NOBODY, NOBODY);
    const [identity, blocks] = [identityOf(file), blocksOf(file)];
    const reasonWhileOpen = async (flags, user) => {
      const fd = openSync(file, flags);
      const [{ reason }] = await refreshAll([file, '--dry-run'], user).finally(() => closeSync(fd));
      return reason;
    };
    expect(await reasonWhileOpen('r+')).toContain('open for writing');
    expect(await reasonWhileOpen('r')).toBeNull();
    expect(await reasonWhileOpen('r', nobody)).toContain('only root');
    expect(await refreshAll([file], nobody)).toMatchObject([{ action: 'refreshed' }]);
    drive.check();
    expect([identityOf(file), blocksOf(file)[0][1] === blocks[0][1]]).toEqual([identity, false]);
  });
});
