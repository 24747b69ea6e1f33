import { basename } from 'node:path';
import { describe, expect, test } from 'vitest';
import { fill } from '../../lab/lab.js';
import { ROOT } from '../../support/cli.js';
import { daemonOn } from '../../support/daemon.js';
import { lab } from '../../support/lab.js';
import { LAB, lacks } from '../../support/needs.js';

const SHARED = 'LOGICAL_VOLUME_PDNL1';

describe.skipIf(lacks(...LAB))('volumes that share a serial number', () => {
  test('keep the identities that they have, when their kernel names swap and when one goes', async () => {
    const [first, second] = [0, 1].map(() => lab({ mib: 64, type: 'none' }));
    for (const drive of [first, second]) fill(drive, 0, 64);
    const daemon = await daemonOn([]);
    /** Runs a daemon on these devices, which have WWIDs with these endings, and gives their identities. */
    const idsWith = async (...volumes) => {
      const attributes = volumes.flatMap(([{ device }, ending]) =>
        Object.entries({ model: 'LOGICAL VOLUME', serial: 'PDNL1', wwid: ending && `naa.600508b1001c${ending}` }).map(
          ([name, text]) => [`${basename(device)}/device/${name}`, text],
        ),
      );
      daemon.settings.watch = volumes.map(([{ device }]) => ({ device }));
      daemon.save();
      const POSED_DISKS = JSON.stringify(Object.fromEntries(attributes));
      daemon.start({
        env: { ...process.env, POSED_DISKS, NODE_OPTIONS: `--import=${ROOT}test/support/posed-disks.js` },
      });
      const { drives } = await daemon.until(
        'a comparison of each',
        (status) => status.drives.filter(({ ranges }) => ranges?.followed).length === volumes.length && status,
      );
      await daemon.untilMoreReadings(64);
      await daemon.stop();
      return volumes.map(([{ device }]) => drives.find((drive) => drive.device === basename(device)).drive);
    };
    const byPlace = `${SHARED}@${second.device}`;
    // With no WWID to go by, the daemon names them as earlier releases did.
    expect(await idsWith([first], [second])).toEqual([SHARED, byPlace]);
    expect(await idsWith([first, 'aa'], [second, 'bb'])).toEqual([SHARED, byPlace]);
    expect(await idsWith([first, 'bb'], [second, 'aa'])).toEqual([byPlace, SHARED]);
    expect(await idsWith([first, 'bb'])).toEqual([byPlace]);
    expect(await idsWith([first, 'cc'], [second, 'aa'])).toEqual([`${SHARED}_naa.600508b1001ccc`, SHARED]);
  });
});
