import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { GIB, MIB } from '../../dist/model/units.js';
import { assertCopyFitsBeneath, RoomBeneath } from '../../dist/probe/room-beneath.js';
import { scratch } from '../support/scratch.js';

const SECTORS_PER_GIB = 2 ** 21;
const LINEAR = '0 100 linear';

/** Each device is `[name, status, ...those beneath it]`, and its minor number is its place in the list. */
function systemOf(...devices) {
  const sys = scratch();
  mkdirSync(`${sys}/dev/block`, { recursive: true });
  const folderOf = (minor) => `${sys}/devices/dm-${minor}`;
  for (const [minor, [name]] of devices.entries()) {
    for (const folder of ['dm', 'slaves', 'holders']) mkdirSync(`${folderOf(minor)}/${folder}`, { recursive: true });
    writeFileSync(`${folderOf(minor)}/dev`, `253:${minor}\n`);
    writeFileSync(`${folderOf(minor)}/dm/name`, `${name}\n`);
    symlinkSync(folderOf(minor), `${sys}/dev/block/253:${minor}`);
  }
  for (const [minor, [, , ...lowers]] of devices.entries()) {
    for (const lower of lowers) {
      symlinkSync(folderOf(lower), `${folderOf(minor)}/slaves/dm-${lower}`);
      symlinkSync(folderOf(minor), `${folderOf(lower)}/holders/dm-${minor}`);
    }
  }
  const dmStatus = async (device) => devices[device.split(':')[1]][1];
  return { sys, dmStatus, dmTable: async () => '0 100 thin-pool 253:8 253:9 2048 0 0' };
}

const snapshot = (usedGib) => `0 100 snapshot ${usedGib * SECTORS_PER_GIB}/${10 * SECTORS_PER_GIB} 16`;
const withSnapshots = (...statuses) =>
  systemOf(
    ['secret', '0 100 crypt', 1],
    ['vg-data', '0 100 snapshot-origin', 2],
    ['vg-data-real', LINEAR],
    ...statuses.map((status, at) => [`vg-snap${at}`, status, 2]),
  );
/** A pool of 1000 MiB beneath two volumes. */
const inPool = (state) =>
  systemOf(
    ['vg-a', '0 100 thin 8 7', 2],
    ['vg-b', '0 100 thin 8 7', 2],
    ['vg-pool-tpool', `0 100 thin-pool 3 ${state}`],
  );

describe('the room beneath a file system', () => {
  test('is that of the fullest snapshot, through other layers, and one that is lost already does not count', async () => {
    const room = new RoomBeneath(withSnapshots(snapshot(0), snapshot(7), '0 100 snapshot Invalid'));
    await room.plan('253:0', 0.9 * GIB);
    await expect(room.plan('253:0', 0.2 * GIB)).rejects.toThrow('too little room in the snapshot vg-snap1');
    await room.plan('253:0', 0.05 * GIB);
  });

  test('is shared by the volumes of a thin pool, and half of it is left', async () => {
    const room = new RoomBeneath(inPool('10/100 200/1000 - rw discard_passdown queue_if_no_space - 1024'));
    await room.plan('253:0', 300 * MIB);
    await expect(room.plan('253:1', 101 * MIB)).rejects.toThrow('thin pool vg-pool beneath it');
  });

  test.each([
    ['90/100 0/1000 - rw discard_passdown', 'metadata'],
    ['10/100 0/1000 - ro discard_passdown', 'too little room'],
    ['10/100 1000/1000 - out_of_data_space discard_passdown', 'too little room'],
  ])('is none in a pool whose status is %s', async (state, reason) => {
    await expect(new RoomBeneath(inPool(state)).plan('253:0', MIB)).rejects.toThrow(reason);
  });

  test('is asked for again during a move, when other programs may have used it up', async () => {
    const system = withSnapshots(snapshot(0));
    const room = new RoomBeneath(system);
    await room.take('253:0', 4 * GIB);
    await room.take('253:0', 4 * GIB);
    system.dmStatus = withSnapshots(snapshot(4)).dmStatus;
    await expect(room.take('253:0', 4 * GIB)).rejects.toThrow('too little room');
  });

  test('matters to one who may not ask for it only if there is a snapshot or pool', async () => {
    const dmStatus = () => Promise.reject(new Error('Permission denied'));
    const plan = (system) => new RoomBeneath({ ...system, dmStatus }).plan('253:0', GIB);
    await expect(plan(systemOf(['vg-data', LINEAR]))).resolves.toBeUndefined();
    await expect(plan(withSnapshots(snapshot(0)))).rejects.toThrow('takes root and dmsetup');
  });

  test("stops an experiment's copy only where it is known to be too little", async () => {
    const system = withSnapshots(snapshot(7));
    await expect(assertCopyFitsBeneath('253:0', 2 * GIB, system)).rejects.toThrow('snapshot vg-snap0');
    await expect(assertCopyFitsBeneath('253:0', 0.5 * GIB, system)).resolves.toBeUndefined();
    const dmStatus = () => Promise.reject(new Error('Permission denied'));
    await expect(assertCopyFitsBeneath('253:0', 2 * GIB, { ...system, dmStatus })).resolves.toBeUndefined();
  });
});
