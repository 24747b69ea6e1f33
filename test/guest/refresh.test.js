import { copyFileSync, mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { buildPowerCut } from '../lab/power-cuts.js';
import { copyCheckout } from '../support/checkout.js';
import { ROOT, runOrThrow } from '../support/cli.js';
import { lacks } from '../support/needs.js';
import { createGuest } from './guest.js';

const SERIALS = ['a', 'b', 'c'];

describe.skipIf(lacks('root', 'cc', 'qemu-system-x86_64', 'mmdebstrap'))("refresh on Debian's kernel", () => {
  let dir;
  let guest;
  let results;

  beforeAll(async () => {
    dir = mkdtempSync('/var/tmp/ssdwatch-guest-');
    guest = await createGuest(dir, SERIALS);
    mkdirSync(`${guest.share}/checkout`);
    await runOrThrow('cp', ['-a', `${ROOT}dist`, await copyCheckout(`${guest.share}/checkout`)]);
    copyFileSync(process.execPath, `${guest.share}/node`);
    buildPowerCut(guest.share);
    await guest.boot('refresh.sh', SERIALS);
    results = JSON.parse(guest.read('results.json'));
  }, 3_000_000);

  afterAll(() => process.env.KEEP_GUEST || rmSync(dir, { recursive: true }));

  test.each(['ext4', 'ext4 with fast_commit', 'xfs'])('on %s, 50 power cuts lose no acknowledged write', (kind) => {
    const { cuts, writes, lost } = results[kind];
    expect([cuts, writes >= 50, lost]).toEqual([50, true, []]);
  });

  test.each([
    ['snapshot', 'snapshot vg-backup', /backup +swi-a-s---/],
    ['thin', 'thin pool vg-pool', /pool +twi-aotz--/],
  ])('on an LVM %s volume it moves only what there is room for beneath', (name, pool, healthy) => {
    const refused = { action: 'skipped', reason: expect.stringContaining(`too little room in the ${pool}`) };
    expect(results[name]).toMatchObject([
      [refused, { action: 'would-refresh' }],
      [refused, { action: 'refreshed' }],
    ]);
    expect(guest.read('volumes.txt')).toMatch(healthy);
  });

  test("it moves a user's files under XFS quotas that only count", () => {
    expect(results.quota[1]).toMatchObject(Array(2).fill({ action: 'refreshed' }));
  });
});
