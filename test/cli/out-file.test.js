import * as fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test } from 'vitest';
import { writeOutFile } from '../../dist/cli/out-file.js';
import { run } from '../lab/lab.js';
import { rounds } from '../simulator/histories.js';
import { randomFrom } from '../simulator/random.js';
import { MAIN, ROOT, ssdwatch, start, until } from '../support/cli.js';
import { storeHistory } from '../support/history.js';
import { lacks } from '../support/needs.js';
import { scratch } from '../support/scratch.js';

const NOBODY = 65534;
const COMMANDS = ['backup', 'report'];
const read = (path) => fs.readFileSync(path, 'latin1');
const modeOf = (path) => fs.statSync(path).mode & 0o777;

function stored() {
  const dir = scratch();
  storeHistory(dir, rounds(randomFrom(1), { days: 1 })).closeAtRest();
  fs.writeFileSync(`${dir}/config.toml`, `state_dir = "${dir}"`);
  const args = (command, out) => [command, '--out', out, '--config', `${dir}/config.toml`];
  return { dir, args, write: (command, out) => ssdwatch(args(command, out)) };
}

/** A process that has written half of its file, and waits for `finish`. */
async function halfWay(out, text) {
  const gate = `${scratch()}/gate`;
  const code = `import fs from 'node:fs';
    import { replaceFile } from '${ROOT}dist/cli/replace-file.js';
    replaceFile('${out}', 0o666, ({ fd }) => {
      fs.writeSync(fd, 'whole ');
      fs.writeSync(1, 'waiting');
      while (!fs.existsSync('${gate}')) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 20);
      fs.writeSync(fd, '${text}');
    });`;
  const writer = start(process.execPath, ['--input-type=module', '--eval', code]);
  onTestFinished(() => writer.stop('SIGKILL'));
  await until('half of the file', () => writer.output.stdout);
  const finish = async () => {
    fs.writeFileSync(gate, '');
    expect(await writer.ended).toMatchObject({ status: 0 });
  };
  return { finish, kill: () => writer.stop('SIGKILL') };
}

test('a run that is killed spoils no other, and the next one clears up after it', async () => {
  const dir = scratch();
  const [first, second] = [await halfWay(`${dir}/out`, 'first'), await halfWay(`${dir}/out`, 'second')];
  await first.finish();
  await second.kill();
  expect([read(`${dir}/out`), fs.readdirSync(dir).length]).toEqual(['whole first', 2]);
  writeOutFile(`${dir}/other`, '');
  expect(fs.readdirSync(dir).sort()).toEqual(['other', 'out']);
});

test('a backup leaves alone one that is under way, which then does not replace it with older content', async () => {
  const [{ write }, dir] = [stored(), scratch()];
  const slow = await halfWay(`${dir}/out`, 'older');
  await sleep(5);
  expect(await write('backup', `${dir}/out`)).toMatchObject({ status: 0 });
  await slow.finish();
  expect([read(`${dir}/out`).slice(0, 6), fs.readdirSync(dir)]).toEqual(['SQLite', ['out']]);
});

test.each(COMMANDS)('%s keeps the mode of the earlier file, follows a link, and spares the store', async (command) => {
  const [{ write, dir: stateDir }, dir] = [stored(), scratch()];
  const name = 'x'.repeat(255);
  fs.writeFileSync(`${dir}/${name}`, '', { mode: 0o640 });
  fs.symlinkSync(name, `${dir}/link`);
  expect(await write(command, `${dir}/link`)).toMatchObject({ status: 0 });
  expect([fs.readlinkSync(`${dir}/link`), modeOf(`${dir}/link`)]).toEqual([name, 0o640]);
  expect(read(`${dir}/${name}`).length).toBeGreaterThan(1000);
  expect(await write(command, `${stateDir}/ssdwatch.db-wal`)).toMatchObject({ status: 2 });
});

test.each([
  ['database', '/ssdwatch.db', 0o640],
  ['folder', '', 0o750],
])('a first backup is private if the %s is', async (_, name, mode) => {
  const [{ write, dir }, out] = [stored(), `${scratch()}/out`];
  fs.chmodSync(dir + name, mode);
  await write('backup', out);
  expect(modeOf(out)).toBe(0o600);
});

test("a backup is not put beside another database's log", async () => {
  const [{ write }, out] = [stored(), `${scratch()}/out`];
  await write('backup', out);
  fs.writeFileSync(`${out}-wal`, 'frames');
  expect(await write('backup', out)).toMatchObject({ status: 2, stderr: expect.stringContaining('out-wal') });
});

test('a report can go to a pipe', async () => {
  const command = ['-c', '"$@" | cat', 'sh', process.execPath, MAIN, ...stored().args('report', '/dev/stdout')];
  expect((await start('sh', command).ended).stdout).toContain('</html>');
});

describe.skipIf(lacks('root', 'mkfs.ext4', 'xfs_io', 'python3'))('as root', () => {
  function mounted() {
    const [image, dir] = [`${scratch()}/image`, scratch()];
    run('mkfs.ext4', '-q', image, '16M');
    const mount = (file) => run('mount', '-o', 'loop,commit=300', file, dir);
    mount(image);
    onTestFinished(() => run('umount', dir));
    const cutPower = () => {
      // What the journal has not committed is lost.
      run('xfs_io', '-x', '-c', 'shutdown', dir);
      run('umount', dir);
      // Another test's mount namespace may still hold the file system that was shut down, so a copy is mounted.
      run('cp', image, `${image}.after`);
      mount(`${image}.after`);
    };
    return { dir, cutPower };
  }

  test.each(COMMANDS)('what %s wrote outlasts a power cut, and a later run on a full disk', async (command) => {
    const [{ write }, { dir, cutPower }] = [stored(), mounted()];
    expect(await write(command, `${dir}/out`)).toMatchObject({ status: 0 });
    const written = read(`${dir}/out`);
    cutPower();
    expect(read(`${dir}/out`) === written).toBe(true);
    expect(() => fs.writeFileSync(`${dir}/filler`, Buffer.alloc(2 ** 24))).toThrow('ENOSPC');
    await start('dd', ['if=/dev/zero', `of=${dir}/rest`, 'bs=1k', 'oflag=sync']).ended;
    expect(await write(command, `${dir}/out`)).toMatchObject({ status: 1 });
    expect([read(`${dir}/out`) === written, fs.readdirSync(dir).filter((name) => name.startsWith('out'))]).toEqual([
      true,
      ['out'],
    ]);
  });

  test("the owner and ACL stay, and the folder's default ACL adds nobody", () => {
    const { dir } = mounted();
    const python = (code, ...args) => run('python3', '-c', `import os, sys; ${code}`, ...args);
    // user::rw-, user:1234:r--, group::---, mask::r--, other::---
    const acl = '0200000001000600ffffffff02000400d204000004000000ffffffff10000400ffffffff20000000ffffffff';
    const setAcl = (path, kind) =>
      python(`os.setxattr(sys.argv[1], 'system.posix_acl_${kind}', bytes.fromhex('${acl}'))`, path);
    const aclsOf = (path) =>
      python(
        'print([os.getxattr(sys.argv[1], name).hex() for name in os.listxattr(sys.argv[1]) if "acl" in name])',
        path,
      );
    const files = [`${dir}/plain`, `${dir}/listed`];
    for (const file of files) fs.writeFileSync(file, '', { mode: 0o640 });
    fs.chownSync(files[0], NOBODY, NOBODY);
    setAcl(files[1], 'access');
    setAcl(dir, 'default');
    for (const file of files) writeOutFile(file, 'new');
    expect(files.map(aclsOf)).toEqual(['[]', `['${acl}']`]);
    expect(fs.statSync(files[0])).toMatchObject({ uid: NOBODY, gid: NOBODY, mode: 0o100640, size: 3 });
  });

  test("another user's link is refused", async () => {
    const dir = scratch();
    fs.symlinkSync(`${dir}/elsewhere`, `${dir}/link`);
    fs.lchownSync(`${dir}/link`, NOBODY, NOBODY);
    expect([(await stored().write('backup', `${dir}/link`)).status, fs.readdirSync(dir)]).toEqual([2, ['link']]);
  });

  test('a file that is a mount point is written in place', () => {
    const dir = scratch();
    for (const name of ['source', 'out']) fs.writeFileSync(`${dir}/${name}`, '');
    run('mount', '--bind', `${dir}/source`, `${dir}/out`);
    onTestFinished(() => run('umount', `${dir}/out`));
    writeOutFile(`${dir}/out`, 'new');
    expect([read(`${dir}/source`), fs.readdirSync(dir).length]).toEqual(['new', 2]);
  });
});
