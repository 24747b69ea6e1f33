// Plain fio jobs that reproduce a drive's findings. They use only files that they write themselves, in the folder that
// they are run in.

import {
  byHarm,
  type Finding,
  isCacheStep,
  measuredRatioOf,
  type PermanentFinding,
  type TemporalFinding,
} from '../model/finding.js';
import { formatBytes, formatDuration, formatPercent, MIB, round, SECOND_MS } from '../model/units.js';
import { clamp } from '../stats/summary.js';

/** The files of one folder of the bundle, by their names. */
export type JobFiles = Record<string, string>;

interface Circumstances {
  /** Sentences that name the drive, its model and its firmware. */
  drive: string;
  /** The size of the files that were measured. */
  fileBytes: number;
  readaheadKib: number | undefined;
  /** The age of the drive's oldest data that was measured. */
  oldestS: number | undefined;
}

/** Files of the same age slow down at different times, so the job writes several. */
const AGED = ['aged-1', 'aged-2', 'aged-3', 'aged-4'];
/** The job waits for this multiple of the age at which the data slowed. */
const WAIT_MARGIN = 1.25;

/** The data is random, so that a drive which compresses has to store all of it. */
const WRITING = ['rw=write', 'ioengine=psync', 'direct=1', 'bs=1m', 'refill_buffers=1'];

const WAYS = {
  buffered: ['ioengine=psync', 'direct=0', 'bs=256k', 'invalidate=1', 'fadvise_hint=0'],
  direct: ['ioengine=libaio', 'direct=1', 'bs=1m', 'iodepth=4'],
  single: ['ioengine=psync', 'direct=1', 'bs=256k'],
  deep: ['ioengine=libaio', 'direct=1', 'bs=1m', 'iodepth=32'],
};

const WHY_DEPTH_MATTERS = `Why the queue depth matters

A slow read takes longer, but the drive can work on many at once. With 32 requests of 1 MiB in flight, the added time of each
overlaps the others', the link stays full, and throughput hardly falls. A program that reads a file has one or two requests in
flight, and waits out every delay. So a test at depth 32 can pass on a drive whose users see the full loss.`;

const duration = (seconds: number): string => formatDuration(seconds * SECOND_MS);

function jobFile(purpose: string, global: readonly string[], sections: readonly (readonly string[])[]): string {
  const blocks = [
    [`; ${purpose}`],
    ['[global]', ...global],
    ...sections.map(([name, ...lines]) => [`[${name}]`, ...lines]),
  ];
  return `${blocks.map((lines) => lines.join('\n')).join('\n\n')}\n`;
}

function each(names: readonly string[], ...more: string[]): string[][] {
  return names.map((name) => [name, `filename=ssdwatch-${name}.dat`, ...more]);
}

function writeJob(names: readonly string[], bytes: number): string {
  const global = [...WRITING, `size=${bytes / MIB}m`, 'end_fsync=1'];
  return jobFile('Writes test data. Running it again makes the data new again.', global, each(names, 'stonewall'));
}

/** Without a size, and with allow_file_create=0, fio neither creates nor extends a file. */
function readJob(
  purpose: string,
  way: keyof typeof WAYS,
  names: readonly string[],
  more: readonly string[] = [],
): string {
  return jobFile(
    `${purpose} It writes nothing to the drive.`,
    ['rw=read', 'allow_file_create=0', ...WAYS[way], ...more],
    each(names, 'stonewall'),
  );
}

function readme(
  title: string,
  steps: readonly string[],
  expected: readonly (string | false)[],
  { drive, readaheadKib }: Circumstances,
  hasDeepJob = true,
): string {
  const readahead =
    readaheadKib === undefined
      ? ''
      : ` Readahead was ${readaheadKib} KiB (queue/read_ahead_kb); a larger one hides buffered losses.`;
  const blocks = [
    title,
    drive,
    `Copy these files to an empty folder on a file system on the drive, and run them there, on an idle drive.${readahead}`,
    steps.map((step, at) => `${at + 1}. ${step}`).join('\n'),
    'What to expect',
    expected
      .filter(Boolean)
      .map((line) => `- ${line}`)
      .join('\n'),
    ...(hasDeepJob ? [WHY_DEPTH_MATTERS] : []),
  ];
  return `${blocks.join('\n\n')}\n`;
}

function forAgedData(all: readonly PermanentFinding[], circumstances: Circumstances): JobFiles {
  // A followed file shows the age at which it slowed, and the survey only an age by which data had slowed. The wait and
  // the figures must be of the same data, so the survey is used only where no file has slowed.
  const ofFiles = all.filter(({ file }) => file !== undefined);
  const findings = ofFiles.length > 0 ? ofFiles : all;
  const worst = findings.toSorted((a, b) => b.loss - a.loss)[0] as PermanentFinding;
  const { loss, modes, before_mb_per_s, after_mb_per_s } = worst;
  const ratio = measuredRatioOf(worst) ?? 0;
  const agesS = findings.flatMap(({ age_at_onset_s }) => age_at_onset_s || []);
  const wait =
    agesS.length > 0
      ? `Wait ${duration(WAIT_MARGIN * Math.max(...agesS))}. The data slowed at an age of ${[...new Set([Math.min(...agesS), Math.max(...agesS)].map(duration))].join(' to ')}.`
      : `Wait ${circumstances.oldestS ? duration(circumstances.oldestS) : 'some weeks'}. The data was slow by that age; when it slowed is not known.`;
  const names = [...AGED, 'fresh'];
  // A finding has the speeds of whichever mode lost the most.
  const job =
    modes.length > 1
      ? '4-read-buffered.fio or 4-read-direct.fio, whichever loses more'
      : modes.length > 0
        ? `4-read-${modes[0]}.fio`
        : '3-read-single.fio';
  const speeds = `about ${Math.round(after_mb_per_s)} MB/s against ${Math.round(before_mb_per_s)} MB/s, a loss of ${formatPercent(loss)}`;
  return {
    '1-write-aged.fio': writeJob(AGED, circumstances.fileBytes),
    '2-write-fresh.fio': writeJob(['fresh'], circumstances.fileBytes),
    '3-read-single.fio': readJob('Reads each file one request at a time.', 'single', names),
    '4-read-buffered.fio': readJob('Reads each file as most programs do.', 'buffered', names),
    ...(modes.includes('direct') && {
      '4-read-direct.fio': readJob('Reads each file with four requests in flight.', 'direct', names),
    }),
    '5-read-deep.fio': readJob('The usual benchmark, which can hide the loss.', 'deep', names),
    'README.txt': readme(
      'Data that reads slowly once it has aged (permanent)',
      [
        'fio 1-write-aged.fio',
        `${wait} Keep the drive powered and at its working temperature, and do not read the files: some drives rewrite old data when it is read.`,
        'fio 2-write-fresh.fio',
        'fio --readonly 3-read-single.fio, and then each of the other read jobs in the same way. Compare the bandwidth of each aged file with that of the fresh one.',
      ],
      [
        (ofFiles.length > 0 || ratio <= 1) && `${job}: a slow aged file reads at ${speeds}.`,
        ratio > 1 &&
          `3-read-single.fio: a request to slow data takes about ${round(ratio, 1)} times as long as one to fresh data.`,
        '5-read-deep.fio: a smaller loss, or none.',
        'Not all the aged files need be slow yet. The fresh file may be in an SLC cache; let it rest for four days to rule that out.',
      ],
      circumstances,
    ),
  };
}

function forEpisodes(
  { period_s, period_bytes, duration_s, loss }: TemporalFinding,
  circumstances: Circumstances,
): JobFiles {
  const runtimeS = Math.ceil(Math.max(120, 8 * (period_s ?? 3600)));
  const logging = [
    'time_based=1',
    `runtime=${runtimeS}`,
    'write_bw_log=episodes',
    'log_unix_epoch=1',
    `log_avg_msec=${Math.round(clamp(250 * duration_s, 250, 10_000))}`,
  ];
  const when = period_bytes
    ? `after every ${formatBytes(period_bytes)} written`
    : period_s
      ? `every ${duration(period_s)}`
      : 'at irregular times';
  const writer = [
    ...WRITING,
    'size=256m',
    'time_based=1',
    `runtime=${runtimeS}`,
    `rate=${Math.ceil((10 * (period_bytes ?? 0)) / runtimeS)}`,
  ];
  return {
    '1-write.fio': writeJob(['data'], circumstances.fileBytes),
    '2-read-logged.fio': readJob(
      'Reads one request at a time, and logs its bandwidth when it ends.',
      'single',
      ['data'],
      logging,
    ),
    ...(period_bytes && {
      '2-write-meanwhile.fio': jobFile('Writes steadily, which sets off the stalls.', writer, each(['load'])),
    }),
    'README.txt': readme(
      'Episodes in which reads stall (temporal)',
      [
        'fio 1-write.fio. There is no need to wait.',
        `fio --readonly 2-read-logged.fio, which takes ${duration(runtimeS)}${period_bytes ? ', and in another terminal fio 2-write-meanwhile.fio' : ''}.`,
        'Plot the second column of episodes_bw.1.log (KiB/s) against the first (ms).',
      ],
      [
        `The bandwidth falls by about ${formatPercent(loss)} for ${duration(duration_s)}, ${when}.`,
        'The average of the whole run hides that.',
      ],
      circumstances,
      false,
    ),
  };
}

function forExtentStarts({ loss }: Finding, circumstances: Circumstances): JobFiles {
  const mib = circumstances.fileBytes / MIB;
  const global = [...WRITING, 'fallocate=none', 'end_fsync=1'];
  const section = [
    'pieces',
    'filename=ssdwatch-pieces.dat:ssdwatch-filler.dat',
    `filesize=${mib}m`,
    'file_service_type=roundrobin:8',
  ];
  return {
    '1-write-pieces.fio': jobFile('Writes two files alternately, so that each lies in pieces.', global, [section]),
    '2-write-whole.fio': writeJob(['whole'], circumstances.fileBytes),
    '3-read-buffered.fio': readJob(
      'Reads each file as most programs do, and logs each request when it ends.',
      'buffered',
      ['pieces', 'whole'],
      ['write_lat_log=requests', 'log_offset=1'],
    ),
    '4-read-deep.fio': readJob('The usual benchmark, which can hide the loss.', 'deep', ['pieces', 'whole']),
    'README.txt': readme(
      'Slow reads at the start of each extent (intrinsic)',
      [
        'fio 1-write-pieces.fio, and fio 2-write-whole.fio. There is no need to wait.',
        'filefrag -v ssdwatch-pieces.dat shows where its extents start. It should have one for every 8 MiB or so.',
        'fio --readonly 3-read-buffered.fio, and fio --readonly 4-read-deep.fio',
      ],
      [
        `3-read-buffered.fio: the file in pieces reads about ${formatPercent(loss)} slower than the whole one, and more so the shorter its extents are.`,
        'requests_clat.1.log: the slow requests (second column, ns) follow the start of each extent (fifth column, bytes).',
      ],
      circumstances,
    ),
  };
}

function forWholeDrive({ loss }: Finding, circumstances: Circumstances): JobFiles {
  return {
    '1-write.fio': writeJob(['data'], circumstances.fileBytes),
    '2-read-single.fio': readJob('Reads one request at a time.', 'single', ['data']),
    '3-read-buffered.fio': readJob('Reads as most programs do.', 'buffered', ['data']),
    '4-read-deep.fio': readJob('The usual benchmark, which can hide the loss.', 'deep', ['data']),
    'README.txt': readme(
      'A drive that is slower than it was, or than its peers (drive-wide, slow-drive)',
      [
        'fio 1-write.fio. There is no need to wait.',
        'fio --readonly with each of the read jobs.',
        'Do the same on a healthy drive of this model, in the same slot.',
      ],
      [`This drive reads about ${formatPercent(loss)} slower than the healthy one, however new its data is.`],
      circumstances,
    ),
  };
}

/**
 * The jobs for each kind of slowdown. There is none for a failed read, which other data cannot reproduce, or for
 * leaving the SLC cache, which is not a fault.
 */
export function jobsFor(findings: readonly Finding[], circumstances: Circumstances): Record<string, JobFiles> {
  const faults = findings.filter((finding) => !isCacheStep(finding)).sort(byHarm);
  const aged = faults.filter((finding) => finding.kind === 'permanent');
  const episodes = faults.find((finding) => finding.kind === 'temporal');
  const starts = faults.find(({ kind }) => kind === 'intrinsic');
  const whole = faults.find(({ kind }) => kind === 'drive-wide' || kind === 'slow-drive');
  return {
    ...(aged.length > 0 && { permanent: forAgedData(aged, circumstances) }),
    ...(episodes && { temporal: forEpisodes(episodes, circumstances) }),
    ...(starts && { intrinsic: forExtentStarts(starts, circumstances) }),
    ...(whole && { [whole.kind]: forWholeDrive(whole, circumstances) }),
  };
}
