// What a cure takes. It needs root.
//   node test/bench/refresh.js cure [ext4|xfs]   runs of 20 s and 128 MiB on a lab drive with a third of its data slow
//   node test/bench/refresh.js files COUNT       the peak memory of a whole pass over so many files, and its time to the first write

import { once } from 'node:events';
import { closeSync, mkdirSync, openSync, readFileSync, writeFileSync, writeSync } from 'node:fs';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { ageData, backdateData, SIZES, writeData } from '../lab/data.js';
import { MIB, run, startLab, writeRandomFile } from '../lab/lab.js';
import { MAIN, ssdwatchJson, start, until } from '../support/cli.js';
import { mountImage } from './daemon.js';
import { benchmark, daemonMib } from './measure.js';

const writtenMib = ({ device }) =>
  readFileSync(`/sys/block/${device.slice(5)}/stat`, 'utf8')
    .trim()
    .split(/ +/)[6] / 2048;

async function cure(home, type = 'ext4') {
  const [drive, events] = [startLab({ type }), []];
  const hook = createServer(async (request, response) => {
    const { event, text } = await json(request);
    events.push(event);
    console.log(`${text}\n`);
    response.end();
  }).listen(0, '127.0.0.1');
  await once(hook, 'listening');
  let daemon;
  try {
    drive.control('drive', 300, 2000);
    const folders = writeData(`${drive.dir}/data`, SIZES.both, 12);
    const large = writeRandomFile(`${drive.dir}/data/large`, type === 'ext4' ? 300 : 96);
    if (type === 'ext4') backdateData(drive, folders);
    ageData(drive, folders, 0.35);
    drive.age(large, 3000, 0, 96);
    const slowMib = 0.35 * 20 * 24 + 96;
    const config = ['--config', `${home}/config.toml`];
    writeFileSync(
      config[1],
      `state_dir = "${home}/state"\nhttp.listen = "off"\nschedule.compare = "10s"\n[[alert]]\nwebhook = "http://127.0.0.1:${hook.address().port}"\n` +
        `[[watch]]\ndir = "${drive.dir}"\nfiles = 2\nfile_size = "8MiB"\n`,
    );
    daemon = start(process.execPath, [MAIN, 'run', ...config]);
    await until('the alert', () => events.includes('raised'), 600_000);
    const [runs, deviceMib] = [[], writtenMib(drive)];
    do {
      const startMs = performance.now();
      const { complete, written_bytes, files } = await ssdwatchJson([
        'refresh',
        '--for',
        '20s',
        '--bytes',
        '128MiB',
        ...config,
        drive.dir,
      ]);
      const moved = files.reduce((mib, { moved_bytes }) => mib + moved_bytes / MIB, 0);
      runs.push({
        seconds: Math.round((performance.now() - startMs) / 1000),
        moved,
        written: written_bytes / MIB,
        complete,
      });
    } while (!runs.at(-1).complete && runs.length < 50);
    console.table(runs);
    const [endMs, deviceWroteMib] = [performance.now(), writtenMib(drive) - deviceMib];
    await until('the all-clear', () => events.includes('resolved'), 900_000);
    const allClearS = Math.round((performance.now() - endMs) / 1000);
    await daemon.stop();
    const movedMib = runs.reduce((mib, { moved }) => mib + moved, 0);
    const { data } = await ssdwatchJson(['scan', `${drive.dir}/data`]);
    console.table([
      {
        slowMib,
        'moved / slow': (movedMib / slowMib).toFixed(3),
        deviceWroteMib,
        allClearS,
        'slow by scan': data.slow_share,
      },
    ]);
  } finally {
    await daemon?.stop();
    hook.close();
    drive.stop();
  }
}

async function files(home, count) {
  const dir = mountImage(`${home}/drive`, '16G', ['-N', Math.ceil(1.1 * count)]);
  try {
    for (let at = 0; at < count; at++) {
      if (at % 1000 === 0) mkdirSync(`${dir}/${at / 1000}`);
      const fd = openSync(`${dir}/${Math.floor(at / 1000)}/${at}`, 'w');
      writeSync(fd, Buffer.alloc(4096, at));
      closeSync(fd);
    }
    run('sync', '--file-system', dir);
    writeFileSync(`${home}/config.toml`, `state_dir = "${home}/state"`);
    for (const options of [[], ['--all', '--for', '60s']]) {
      const args = [MAIN, 'refresh', '--json', '--config', `${home}/config.toml`, ...options, dir];
      const [running, startMs] = [start(process.execPath, args), performance.now()];
      running.child.stdout.removeAllListeners('data').resume();
      let [peakMib, firstMoveS] = [0];
      for (; running.child.exitCode === null; await sleep(200)) {
        peakMib = Math.max(peakMib, mibOf(running.child.pid));
        if (running.output.stderr.includes(': writing'))
          firstMoveS ??= Math.round((performance.now() - startMs) / 1000);
      }
      console.log({
        options: options.join(' '),
        peakMib,
        firstMoveS,
        seconds: Math.round((performance.now() - startMs) / 1000),
      });
    }
  } finally {
    run('umount', dir);
  }
}

/** The process may end at any moment. */
function mibOf(pid) {
  try {
    return daemonMib(pid, 'VmHWM');
  } catch {
    return 0;
  }
}

const [name, argument] = process.argv.slice(2);
await benchmark((dir) => ({ cure, files })[name](dir, argument));
