// What the survey gets right, and what it costs. All but `simulated` need root.
//   node test/bench/survey.js shares RUNS     the share that is measured, against the true one, on the lab drive
//   node test/bench/survey.js first-start     how soon the default daemon calls a drive slow whose data all is
//   node test/bench/survey.js simulated YEARS false findings, the delay of "worsened", and the size of a year's slices
//   node test/bench/survey.js files COUNT     the memory and the time to the first estimate, on a tree of so many files

import { randomBytes } from 'node:crypto';
import { closeSync, mkdirSync, openSync, writeSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { Detectors, replay } from '../../dist/detect/detectors.js';
import { volumeOf } from '../../dist/host/volume.js';
import { NO_BUDGET } from '../../dist/probe/sampling/reader.js';
import { writeFreshReference } from '../../dist/probe/sampling/references.js';
import { listFiles } from '../../dist/scan/sample.js';
import { surveyFolder } from '../../dist/scan/survey-folder.js';
import { ageData, backdateData, SIZES, writeData } from '../lab/data.js';
import { startLoad } from '../lab/flash.js';
import { run, startLab } from '../lab/lab.js';
import { DAY, HOUR, START } from '../simulator/histories.js';
import { randomFrom } from '../simulator/random.js';
import { BUSY_NVME, healthyFlash, oldestSlow, QUIET_SATA, slices } from '../simulator/survey.js';
import { until } from '../support/cli.js';
import { mountImage, startDaemon } from './daemon.js';
import { benchmark, median } from './measure.js';

/** The survey of `scan`, without its look at single files. */
async function surveyOnce(dir) {
  const [volume, watcher] = [await volumeOf(dir), { signal: new AbortController().signal, onProgress() {} }];
  const { catalog } = await listFiles(dir, volume, Number.POSITIVE_INFINITY, watcher);
  const reference = await writeFreshReference(Buffer.from(dir), volume, watcher.signal);
  const material = { dir, volume, catalog, fresh: async () => reference, healthy: [] };
  return (await surveyFolder(material, NO_BUDGET, watcher).finally(() => reference.handle.close())).estimate.data;
}

async function shares(_dir, runs) {
  const rows = [];
  for (const [files, sizes] of Object.entries(SIZES)) {
    const drive = startLab();
    try {
      const folders = writeData(`${drive.dir}/data`, sizes);
      backdateData(drive, folders);
      for (const isBusy of [false, true]) {
        for (const share of [0, 0.05, 0.3, 1]) {
          ageData(drive, folders, share, 4000);
          const load = isBusy ? startLoad(drive) : undefined;
          const found = [];
          while (found.length < Number(runs)) found.push(await surveyOnce(drive.dir));
          await load?.stop();
          const errors = found.map(({ slow_share }) => Math.abs(slow_share - share));
          const inside = found.filter(
            ({ slow_share_low: low, slow_share_high: high }) => low <= share && share <= high,
          );
          rows.push({
            files,
            isBusy,
            share,
            runs: found.length,
            'worst error': Math.max(...errors).toFixed(3),
            inside: inside.length,
          });
        }
      }
    } finally {
      drive.stop();
    }
  }
  console.table(rows);
}

async function firstStart(dir) {
  const drive = startLab({ mib: 6144 });
  try {
    const folders = writeData(`${drive.dir}/data`, SIZES.both, 16);
    backdateData(drive, folders);
    ageData(drive, folders, 1, 7000);
    const [startMs, daemon, verdicts] = [
      performance.now(),
      await startDaemon(dir, { watch: [{ dir: drive.dir }] }),
      new Set(),
    ];
    await until(
      'slow',
      async () => verdicts.add((await daemon.status()).drives[0]?.verdict).has('slow'),
      600_000,
    ).finally(() => daemon.stop());
    console.log(
      `${[...verdicts].filter(Boolean).join(', then ')}, after ${Math.round((performance.now() - startMs) / 1000)} s`,
    );
  } finally {
    drive.stop();
  }
}

function simulated(_dir, years) {
  let [raised, bytes] = [0, 0];
  for (let year = 0; year < Number(years); year++) {
    const [random, drive] = [randomFrom(year), [QUIET_SATA, BUSY_NVME][year % 2]];
    const readings = [...slices(random, { days: 365, drive, addedUs: healthyFlash(random, drive) })];
    raised += replay(readings).length;
    bytes += readings.reduce((total, { survey_samples }) => total + JSON.stringify(survey_samples).length, 0);
  }
  console.log(
    `${raised} findings in ${years} healthy drive-years; a year's samples take ${(bytes / years / 1e6).toFixed(1)} MB`,
  );
  const delaysH = Array.from({ length: 20 }, (_, seed) => {
    const [detectors, drive] = [new Detectors(), [QUIET_SATA, BUSY_NVME][seed % 2]];
    for (const reading of slices(randomFrom(seed), {
      days: 5,
      drive,
      addedUs: oldestSlow((t) => (t < 2 * DAY ? 0.2 : 0.6)),
    })) {
      detectors.observe(reading);
      if (detectors.activeFindings()[0]?.slow_share > 0.35) return (reading.time - START - 2 * DAY) / HOUR;
    }
    return Number.POSITIVE_INFINITY;
  });
  console.log(
    `from 20 to 60%, with one slice an hour: a median of ${median(delaysH)} h, and ${Math.max(...delaysH)} h at most`,
  );
}

/** Sizes are log-normal about 2 KiB, with a mean of 12 KiB. Only about a million of the files hold data, to save space. */
function writeFiles(dir, count) {
  const [random, data] = [randomFrom(1), randomBytes(64 * 2 ** 20)];
  for (let at = 0; at < count; at++) {
    const folder = `${dir}/${(at / 100_000) | 0}/${((at / 1000) | 0) % 100}`;
    if (at % 1000 === 0) mkdirSync(folder, { recursive: true });
    const fd = openSync(`${folder}/file-${at}`, 'w');
    if (random.chance(1e6 / count))
      writeSync(fd, data, 0, Math.min(data.length, Math.ceil(2048 * Math.exp(random.normal(1.9)))));
    closeSync(fd);
  }
}

async function files(dir, count) {
  const mounted = mountImage(`${dir}/drive`, '30G', ['-N', Math.ceil(1.05 * count) + 1000]);
  try {
    writeFiles(`${mounted}/data`, Number(count));
    const rows = {};
    for (const survey of [false, true]) {
      // The listing begins with nothing in the kernel's caches.
      run('umount', mounted);
      run('mount', '-o', 'loop', `${mounted}.img`, mounted);
      run('losetup', '--direct-io=on', run('findmnt', '-no', 'SOURCE', mounted));
      mkdirSync(`${dir}/${survey}`);
      const [startMs, daemon] = [
        performance.now(),
        await startDaemon(`${dir}/${survey}`, { watch: [{ dir: mounted, survey }] }),
      ];
      const secondsUntil = async (check) => {
        while (
          !(await daemon.status().then(
            ({ drives }) => drives[0] && check(drives[0]),
            () => false,
          ))
        )
          await sleep(1000);
        return Math.round((performance.now() - startMs) / 1000);
      };
      const first = survey ? await secondsUntil(({ data }) => data) : undefined;
      const listed = await secondsUntil(
        ({ limits, verdict }) => verdict !== 'learning' && !limits.join().includes('being listed'),
      );
      rows[survey ? 'with the survey' : 'without'] = {
        'first estimate, s': first,
        'listed and judged, s': listed,
        MiB: daemon.mib('VmRSS'),
        'peak MiB': daemon.mib('VmHWM'),
        'CPU s': Math.round(daemon.cpuS()),
      };
      await daemon.stop();
    }
    console.table(rows);
  } finally {
    run('umount', '--lazy', mounted);
  }
}

await benchmark((dir) =>
  ({ shares, 'first-start': firstStart, simulated, files })[process.argv[2]](dir, process.argv[3]),
);
