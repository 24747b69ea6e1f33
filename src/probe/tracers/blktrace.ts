import { existsSync } from 'node:fs';
import { mkdtemp, readdir, rm } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { BlockEvents } from '../../formats/block-events.js';
import { parseCapture } from '../../formats/capture.js';
import type { Disk } from '../../host/block-stack.js';
import { countDown, timeoutSignal } from '../../host/clock.js';
import { chunksOf } from '../../host/files.js';
import { type RunningProcess, startProcess } from '../../host/process.js';
import { attribute, THIS_SYSTEM } from '../../host/system.js';
import { readMounts } from '../../host/volume.js';
import { messageOf } from '../../model/errors.js';
import { scratchPrefix } from '../leftovers.js';
import { tearDownTrace } from './blktrace-leftovers.js';
import type { Capture, Tracer } from './tracer.js';

/** If ssdwatch is killed, blktrace ends by itself after this long and frees the device. */
const LIFETIME_S = 300;
const START_TIMEOUT_MS = 20_000;
const STOP_TIMEOUT_MS = 20_000;
/** How long to wait after blktrace's files appear. It creates them just before tracing, and gives no other sign. */
const SETTLE_MS = 200;

export const blktraceTracer: Tracer = {
  name: 'blktrace',
  async start(disk: Disk): Promise<Capture> {
    const debugfs = debugfsRoot();
    // A second blktrace would fail, and tear down the first one's trace as it went.
    if (existsSync(`${debugfs}/block/${disk.name}/dropped`)) throw new Error(`another blktrace has ${disk.name}`);
    const scratch = await mkdtemp(scratchPrefix());
    const args = ['-d', `/dev/${disk.name}`, '-r', debugfs, '-D', scratch, '-w', String(LIFETIME_S)];
    const blktrace = startProcess('blktrace', [...args, '-a', 'issue', '-a', 'complete']);
    const stop = (): Promise<BlockEvents> =>
      collect(blktrace, disk, scratch).finally(() => rm(scratch, { recursive: true, force: true }));
    if (await isStarted(blktrace, scratch)) return { stop };
    await stop();
    throw new Error('blktrace did not start a trace');
  },
};

/**
 * Finds debugfs. If it is locked down or not mounted, that is the host's policy, so this throws and never mounts it.
 */
function debugfsRoot(): string {
  const lockdown = /\[(\w+)\]/.exec(attribute(THIS_SYSTEM.sys, 'kernel/security/lockdown') ?? '')?.[1] ?? 'none';
  if (lockdown !== 'none') throw new Error(`kernel lockdown (${lockdown}) closes debugfs, which blktrace needs`);
  const mount = readMounts().find(({ type }) => type === 'debugfs');
  if (!mount) throw new Error('debugfs, which blktrace needs, is not mounted');
  return mount.mountPoint;
}

async function isStarted({ child }: RunningProcess, scratch: string): Promise<boolean> {
  const isAlive = (): boolean => child.exitCode === null && child.signalCode === null;
  const timeout = timeoutSignal(START_TIMEOUT_MS);
  while (isAlive() && (await readdir(scratch)).length === 0) {
    if (timeout.aborted) return false;
    await sleep(10);
  }
  await sleep(SETTLE_MS);
  return isAlive();
}

async function collect({ child, result }: RunningProcess, disk: Disk, scratch: string): Promise<BlockEvents> {
  // SIGKILL is the last resort, because it leaves the device busy for the next trace.
  child.kill('SIGINT');
  const cancelKill = countDown(STOP_TIMEOUT_MS, () => child.kill('SIGKILL'));
  const { failure, stdout, stderr } = await result;
  cancelKill();
  if (child.signalCode && (await readdir(scratch)).length > 0) await tearDownTrace(disk.name);
  if (failure) throw new Error(failure);
  const events = new BlockEvents();
  for (const name of await readdir(scratch)) {
    try {
      if (parseCapture(chunksOf(`${scratch}/${name}`), events)) events.dropped++;
    } catch (error) {
      // The parser's InputError is replaced, since it would put the blame on the file that was being measured.
      throw new Error(`blktrace wrote invalid data (${messageOf(error)})`);
    }
  }

  const [, total, warned] = /\(dropped ([1-9]\d*)\)|You have (\d+) .*dropped events/.exec(stdout + stderr) ?? [];
  events.dropped = Math.max(events.dropped, Number(total ?? warned ?? 0));
  return events;
}
