import { mkdtempSync, rmSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { lacks } from '../support/needs.js';
import { createGuest, shareDeb } from './guest.js';

describe.skipIf(lacks('root', 'git', 'qemu-system-x86_64', 'mmdebstrap'))('a host with the last release', () => {
  let dir;
  let guest;
  const both = (name, parse = String) => ['old', 'new'].map((when) => parse(guest.read(`${when}-${name}`)));

  beforeAll(async () => {
    dir = mkdtempSync('/var/tmp/ssdwatch-guest-');
    guest = await createGuest(dir, ['a']);
    for (const version of ['released', 'current']) await shareDeb(guest, version);
    await guest.boot('upgrade.sh', ['a']);
  }, 3_000_000);

  afterAll(() => process.env.KEEP_GUEST || rmSync(dir, { recursive: true }));

  test('keeps its history through the upgrade, and goes on reading', () => {
    const [before, after] = both('history.json', (text) => JSON.parse(text).readings);
    expect(before.length).toBeGreaterThan(0);
    expect(after.length).toBeGreaterThan(before.length);
    expect(after.slice(0, before.length)).toMatchObject(before);
  });

  test.each([
    ['the age of its test files', 'files.txt', String],
    ['what it has sent, so that no alert goes out again', 'told.txt', String],
    ['its findings', 'status.json', (text) => JSON.parse(text).findings.map(({ id, status }) => `${id} ${status}`)],
  ])('keeps %s', (_, name, parse) => {
    const [before, after] = both(name, parse);
    expect(before.length).toBeGreaterThan(0);
    expect(after).toEqual(before);
  });

  test('has the timer of refresh switched off, and its unit confined', () => {
    expect(guest.read('timer.txt')).toBe('disabled\n');
    expect(Number(/: ([\d.]+)/.exec(guest.read('exposure.txt'))[1])).toBeLessThanOrEqual(4);
  });

  test("the unit of refresh moves another user's slow file off its slow blocks, and changes nothing else about it", () => {
    expect(both('block.txt', Number)).toSatisfy(([before, after]) => before > 0 && after > 0 && after !== before);
    const [before, after] = both('file.txt');
    expect(after).toBe(before);
    expect(JSON.parse(guest.read('refreshed.json')).refreshes).toMatchObject([{ moved_bytes: 6 * 2 ** 20 }]);
  });

  test('--all adds the root file system, with its test files out of the way, and the next call changes nothing', () => {
    expect(guest.read('all.txt')).toMatch(/vda .*: chosen by the file system \/\n.*Will restart the service/s);
    expect(guest.read('all.txt')).toMatch(/nvme0n1 .*: already watched, through \/srv\/data\/below/);
    expect(guest.read('all-again.txt')).toMatch(/Nothing to change\.\n$/);
    expect(guest.read('root-files.txt')).toContain('reference-1');
  });
});
