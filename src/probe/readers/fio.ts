import { closeSync } from 'node:fs';
import { mkdtemp, readFile, rm } from 'node:fs/promises';
import { constants, tmpdir } from 'node:os';
import { parseFioJson, parseFioLatencyLog } from '../../formats/fio.js';
import { timeoutSignal } from '../../host/clock.js';
import { readOnlyView } from '../../host/detached-mounts.js';
import { runProcess } from '../../host/process.js';
import { causeOf } from '../../model/errors.js';
import { scratchPrefix } from '../leftovers.js';
import { PATTERNS, type Reader, type ReadJob, type ReadOutcome, systemError } from './reader.js';

/** Version 3 is the first to log latency in nanoseconds. */
const MIN_MAJOR_VERSION = 3;
/** The errors that the block layer and file systems return for a failed read. Any other error is fio's own failure. */
const READ_ERRORS = /^E(IO|NODATA|ILSEQ|TIMEDOUT|NOLINK|REMOTEIO|BADE|NXIO|NODEV|UCLEAN|BADMSG|STALE|INVAL)$/;
/**
 * Makes malloc touch fio's buffers. btrfs falls back to the cache when a direct read meets a page that is untouched.
 */
const TOUCH_BUFFERS = { MALLOC_PERTURB_: '1' };

export const fioReader: Reader = {
  name: 'fio',
  async read(job: ReadJob): Promise<ReadOutcome> {
    const scratch = await makeScratch();
    const view = readOnlyView(job.file.fd);
    try {
      return await runFio(job, view ?? job.file.fd, `${scratch}/reads`);
    } finally {
      if (view !== undefined) closeSync(view);
      await removeScratch(scratch);
    }
  },
};

/** Makes a folder for fio's log. Its errors carry no `code`, since callers would take one for the error of a read. */
function makeScratch(): Promise<string> {
  return mkdtemp(scratchPrefix()).catch((error: unknown) => {
    throw new Error(`fio's log cannot be kept in ${tmpdir()}: ${causeOf(error)}`);
  });
}

/** Ignores failure: a later ssdwatch process removes the folder with the other leftovers. */
function removeScratch(scratch: string): Promise<void> {
  return rm(scratch, { recursive: true, force: true }).catch(() => undefined);
}

/** Throws with the reason if fio cannot be used. */
export async function checkFio(): Promise<void> {
  const signal = timeoutSignal(30_000);
  const { failure, stdout } = await runProcess('fio', ['--version'], { signal });
  if (failure) throw new Error(failure);
  if (!(Number(/^fio-(\d+)/m.exec(stdout)?.[1]) >= MIN_MAJOR_VERSION)) {
    throw new Error(
      `fio ${MIN_MAJOR_VERSION} or later is needed, and this one says ${JSON.stringify(stdout.slice(0, 40))}`,
    );
  }
  await removeScratch(await makeScratch());
  const trial = ['--readonly', '--name=trial', '--filename=/dev/zero', '--size=4k', '--ioengine=libaio', '--iodepth=4'];
  const { failure: trouble, stdout: report, stderr } = await runProcess('fio', trial, { signal });
  // Only a broken libaio engine rules fio out. Other failures may be temporary, and each reading has a fallback.
  const [line] = trouble
    ? (`${stderr}\n${report}`.match(/^.*(engine.*load|load.*engine|queue_init|io_setup|not implemented).*$/im) ?? [])
    : [];
  if (line) throw new Error(`its libaio engine does not work (${line.trim().slice(0, 120)})`);
}

/** Linux error numbers that are missing from Node's `os.constants.errno`. */
const LINUX_ERRNOS = { EBADE: 52, EUCLEAN: 117, EREMOTEIO: 121 };

function nameOfErrno(errno: number): string {
  return (
    Object.entries({ ...constants.errno, ...LINUX_ERRNOS }).find(([, number]) => number === errno)?.[0] ??
    `error ${errno}`
  );
}

async function runFio(
  { mode, offsetBytes, bytes, signal }: ReadJob,
  fd: number,
  logPrefix: string,
): Promise<ReadOutcome> {
  const { blockBytes, depth } = PATTERNS[mode];
  const args = [
    '--readonly',
    '--output-format=json',
    '--name=ssdwatch',
    // By descriptor, fio can neither split the name at a colon nor create a file that has just been deleted.
    '--filename=/proc/self/fd/3',
    '--allow_file_create=0',
    '--rw=read',
    '--thread',
    '--invalidate=0',
    '--disk_util=0',
    // Calibrating the CPU's own clock takes half of fio's start-up.
    '--clocksource=clock_gettime',
    `--offset=${offsetBytes}`,
    `--size=${bytes}`,
    `--bs=${blockBytes}`,
    `--iodepth=${depth}`,
    `--direct=${mode === 'buffered' ? 0 : 1}`,
    `--ioengine=${depth > 1 ? 'libaio' : 'psync'}`,
    `--write_lat_log=${logPrefix}`,
    '--log_offset=1',
  ];
  const { failure, stdout } = await runProcess('fio', args, { fd, signal, env: TOUCH_BUFFERS });
  signal.throwIfAborted();
  if (failure && !stdout.includes('"jobs"')) throw new Error(failure);
  const report = parseFioJson(stdout);
  const code = report.errno ? nameOfErrno(report.errno) : undefined;
  if (code) throw READ_ERRORS.test(code) ? systemError(code) : new Error(`fio failed with ${code}`);
  if (failure || report.interrupted) throw new Error(failure ?? 'fio was interrupted');
  const reads = parseFioLatencyLog(await readFile(`${logPrefix}_lat.1.log`, 'utf8').catch(() => ''), depth);
  if (reads.length * blockBytes < report.bytes) throw new Error("fio's latency log is incomplete");
  // The runtime is in whole milliseconds, which is too coarse for a small file.
  const lastCompletionUs = reads.reduce((last, [issuedUs, latencyUs]) => Math.max(last, issuedUs + latencyUs), 0);
  return { reads, wallUs: Math.max(lastCompletionUs, (report.runtimeMs - 1) * 1000) };
}
