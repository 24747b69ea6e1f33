import { existsSync, mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { describe, expect, test } from 'vitest';
import { stablePathOf } from '../../dist/host/stable-path.js';
import { run } from '../lab/lab.js';
import { ROOT, start } from '../support/cli.js';
import { lacks } from '../support/needs.js';
import { scratch } from '../support/scratch.js';

const PV = 'by-id/lvm-pv-uuid-Ab3d-9x';

/** A host with one block device, which is never opened, and these links to it. */
function host(links, settings = '') {
  const root = scratch();
  for (const folder of ['dev', 'etc/ssdwatch', 'bin']) mkdirSync(`${root}/${folder}`, { recursive: true });
  run('mknod', `${root}/dev/sdx`, 'b', 0, 0);
  writeFileSync(`${root}/dev/null`, '');
  for (const link of links) {
    mkdirSync(dirname(`${root}/dev/disk/${link}`), { recursive: true });
    symlinkSync('../../sdx', `${root}/dev/disk/${link}`);
  }
  writeFileSync(`${root}/etc/ssdwatch/config.toml`, settings);
  writeFileSync(`${root}/bin/systemctl`, `#!/bin/sh\necho "$1" >>${root}/calls; [ ! -e ${root}/fail-$1 ]`, {
    mode: 0o755,
  });
  const script = 'mount --bind "$0/dev" /dev && mount --bind "$0/etc" /etc && PATH="$0/bin:$PATH" exec "$@"';
  return {
    dev: `${root}/dev`,
    settings: () => readFileSync(`${root}/etc/ssdwatch/config.toml`, 'utf8'),
    root,
    /** What systemctl has been told to do since this was last asked. */
    takeCalls() {
      const calls = readFileSync(`${root}/calls`, 'utf8').match(/^(?!is-).+/gm) ?? [];
      writeFileSync(`${root}/calls`, '');
      return calls;
    },
    watch: (...args) =>
      start('unshare', ['--mount', 'sh', '-c', script, root, `${ROOT}systemd/ssdwatch-watch`, ...args]).ended,
  };
}

describe.skipIf(lacks('root', 'unshare'))('ssdwatch-watch DEVICE', () => {
  test.each([
    ['by-id/nvme-SSD_980_S1_1', 'by-id/nvme-SSD_980_S1', 'by-id/nvme-eui.0025', PV],
    ['by-id/nvme-SSD_S1_2-part3', 'by-id/nvme-SSD_S1-part3', PV],
    ['by-id/nvme-ssd_S1', 'by-id/nvme-eui.0025', PV],
    ['by-id/ata-SSD_S1', 'by-id/wwn-0x5002', 'by-id/scsi-35002', PV],
    ['by-id/scsi-3600508b1', 'by-id/scsi-0HP_LOGICAL_VOLUME_00', 'by-id/scsi-SHP_LOGICAL_VOLUME_P1', PV],
    ['by-id/md-name-host:0', 'by-id/md-uuid-12:34', PV],
    ['by-id/virtio-s1', 'by-path/pci-0000:00:04.0', PV],
    ['by-path/pci-0000:00:04.0', 'by-uuid/1234', 'by-label/data', PV],
  ])('stores %s, as doctor advises, and only once', async (...links) => {
    const { dev, settings, watch } = host(links);
    for (const name of ['/dev/sdx', `/dev/disk/${PV}`]) expect(await watch(name)).toMatchObject({ status: 0 });
    expect(settings()).toBe(`\n[[watch]]\ndevice = "/dev/disk/${links[0]}"\n`);
    expect(stablePathOf({ name: 'sdx' }, dev)).toBe(`${dev}/disk/${links[0]}`);
  });

  test("stores the kernel's name if every link names the content", async () => {
    const { dev, settings, watch } = host([PV, 'by-uuid/1234']);
    await watch('/dev/disk/by-uuid/1234');
    expect([settings(), stablePathOf({ name: 'sdx' }, dev)]).toEqual([
      '\n[[watch]]\ndevice = "/dev/sdx"\n',
      `${dev}/sdx`,
    ]);
  });

  test('an upgrade points out a stored link that names the content, and the command replaces it in place', async () => {
    const table = (link) => `[[watch]]\ndevice = "/dev/disk/${link}" # osd.3\nlabel = "bay 3"\n`;
    const { settings, watch } = host([PV, 'by-id/nvme-A&B_S1'], table(PV));
    expect(await watch('--upgrade')).toMatchObject({
      status: 0,
      stderr: expect.stringContaining(`ssdwatch-watch /dev/disk/${PV}`),
    });
    await watch(`/dev/disk/${PV}`);
    expect(settings()).toBe(table('by-id/nvme-A&B_S1'));
  });

  test('leaves a good name that is already in the settings, and adds no second', async () => {
    const before = "[[watch]]\ndevice = '/dev/disk/by-id/wwn-0x5002'\n";
    const { settings, watch } = host(['by-id/ata-SSD_S1', 'by-id/wwn-0x5002'], before);
    expect(await watch('/dev/sdx')).toMatchObject({ status: 0 });
    expect(settings()).toBe(before);
  });
});

describe.skipIf(lacks('root', 'unshare'))('ssdwatch-watch with several paths', () => {
  test('restarts once, and not at all on a dry run, when a path is wrong, or when there is nothing to change', async () => {
    const { root, settings, takeCalls, watch } = host(['by-id/ata-SSD_S1']);
    const [a, b, templated] = [scratch(), scratch(), scratch()];
    mkdirSync(`${root}/etc/ssdwatch/conf.d`);
    writeFileSync(`${root}/etc/ssdwatch/conf.d/watches.toml`, `[[watch]]\ndir = "${templated}/"`);
    expect((await watch('--dry-run', a, b)).stdout).toMatch(new RegExp(`^Would watch ${a}.*Would restart`, 's'));
    expect(await watch(a, '/nowhere')).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('/nowhere: no such'),
    });
    expect([settings(), existsSync(`${root}/etc/systemd`), takeCalls()]).toEqual(['', false, []]);

    await watch(a, b, templated, a);
    expect([settings().match(/^dir.*/gm), takeCalls()]).toEqual([
      [`dir = "${a}"`, `dir = "${b}"`],
      ['daemon-reload', 'enable', 'restart'],
    ]);
    for (const unit of ['ssdwatch', 'ssdwatch-refresh'])
      expect(readFileSync(`${root}/etc/systemd/system/${unit}.service.d/folders.conf`, 'utf8')).toContain(
        'ReadWritePaths="-/',
      );
    expect([(await watch(b, a, templated)).stdout, takeCalls()]).toEqual(['Nothing to change.\n', []]);
    await watch('/dev/sdx');
    expect(takeCalls().at(-1)).toBe('reload-or-restart');
  });

  test('finishes on the next call what a failed restart has left', async () => {
    const [{ root, takeCalls, watch }, dir] = [host([]), scratch()];
    writeFileSync(`${root}/fail-restart`, '');
    expect([(await watch(dir)).status, takeCalls().at(-1)]).toEqual([1, 'restart']);
    rmSync(`${root}/fail-restart`);
    expect([(await watch(dir)).status, takeCalls().at(-1)]).toEqual([0, 'restart']);
  });
});
