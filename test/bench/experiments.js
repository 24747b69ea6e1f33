// scan and diagnose on the lab drive. It needs root.
//   node test/bench/experiments.js scan       against fio, and how often it blames the right files
//   node test/bench/experiments.js diagnose   how often it names the right cause, and its time for 256 MiB
//   node test/bench/experiments.js million    the memory of scan, and of a glob in the settings, over a million files
import { closeSync, mkdirSync, openSync } from 'node:fs';
import { run, startLab, writeRandomFile } from '../lab/lab.js';
import { MAIN, ROOT } from '../support/cli.js';
import { benchmark, measure, median } from './measure.js';

const RUNS = 20;

function ssdwatch(...args) {
  const { stdout, ...cost } = measure(process.execPath, [MAIN, ...args, '--json']);
  return { ...JSON.parse(stdout), ...cost };
}

function scan(drive) {
  const files = Array.from({ length: 40 }, (_, at) => writeRandomFile(`${drive.dir}/file-${at}`, 48));
  const job = [
    '--name=job',
    '--readonly',
    '--direct=1',
    '--bs=256k',
    '--file_service_type=sequential',
    '--output-format=json',
  ];
  const rates = Array.from({ length: 5 }, () => {
    const fio = JSON.parse(run('fio', ...job, `--filename=${files.join(':')}`)).jobs[0].read.bw_bytes / 1e6;
    const { files: read, read_bytes, seconds } = ssdwatch('scan', drive.dir);
    return [median(read.map((file) => file.throughput_mb_per_s)) / fio, read_bytes / 1e6 / seconds / fio];
  });
  console.table({
    "share of fio's rate": {
      'as reported': median(rates.map(([each]) => each)),
      'start to end': median(rates.map(([, whole]) => whole)),
    },
  });
  const timesRight = (aged) =>
    Array.from({ length: RUNS }, () => ssdwatch('scan', drive.dir, '--bytes', '1GiB').files).filter((read) =>
      read.every(({ file, slow }) => slow === aged.includes(file)),
    ).length;
  const healthy = timesRight([]);
  for (const file of files.slice(0, 8)) drive.age(file);
  console.table({
    [`runs of ${RUNS} with every file right`]: { healthy, '8 of 40 aged': timesRight(files.slice(0, 8)) },
  });
}

function diagnose(drive) {
  const filesOf = (mib) => {
    const [none, aged] = ['healthy', 'aged'].map((name) => writeRandomFile(`${drive.dir}/${name}-${mib}`, mib));
    const fragmentation = drive.writeFragmented(`${drive.dir}/fragmented-${mib}`, mib, mib / 8);
    drive.age(aged);
    drive.slowExtentStarts(fragmentation);
    return Object.entries({ none, 'aged-data': aged, fragmentation });
  };
  const rowsOf = (mib, runs) =>
    filesOf(mib).map(([cause, file]) => {
      const results = Array.from({ length: runs }, () => ssdwatch('diagnose', file));
      const lossOf = (mode) => median(results.map(({ modes }) => modes[mode].loss));
      return {
        ...{ mib, cause, right: `${results.filter((result) => result.cause === cause).length} of ${runs}` },
        ...{
          'longest s': Math.round(Math.max(...results.map(({ seconds }) => seconds))),
          'buffered loss': lossOf(0),
          'direct loss': lossOf(1),
        },
      };
    });
  console.table([...rowsOf(48, RUNS), ...rowsOf(256, 1)]);
}

function million(dir) {
  run('truncate', '--size=2G', `${dir}/image`);
  run('mkfs.ext4', '-q', '-N', 1_100_000, `${dir}/image`);
  mkdirSync(`${dir}/mnt`);
  run('mount', '-o', 'loop', `${dir}/image`, `${dir}/mnt`);
  try {
    for (let at = 0; at < 1e6; at++) closeSync(openSync(`${dir}/mnt/blk_${at}`, 'w'));
    const { files_seen, seconds, mib } = ssdwatch('scan', `${dir}/mnt`);
    const script = `const { findUserFiles } = await import('${ROOT}dist/probe/user-files.js');
      console.log((await findUserFiles(['${dir}/mnt/blk_*'], () => false)).matched)`;
    const { stdout, ...cost } = measure(process.execPath, ['--input-type=module', '-e', script]);
    console.table({ scan: { files: files_seen, seconds, mib }, glob: { files: Number(stdout), ...cost } });
  } finally {
    run('umount', `${dir}/mnt`);
  }
}

await benchmark((dir) => {
  if (process.argv[2] === 'million') return million(dir);
  const drive = startLab({ mib: 4096 });
  try {
    ({ scan, diagnose })[process.argv[2]](drive);
  } finally {
    drive.stop();
  }
});
