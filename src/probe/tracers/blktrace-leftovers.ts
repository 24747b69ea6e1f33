import { lstat, open, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { ioctl } from '../../host/libc.js';
import { attribute, entries, THIS_SYSTEM } from '../../host/system.js';
import { leftoversIn } from '../leftovers.js';

// include/uapi/linux/fs.h
const BLKTRACESTOP = 0x1275;
const BLKTRACETEARDOWN = 0x1276;
const ENDING = { polls: 50, apartMs: 100 };

/** Frees a device whose blktrace was killed. The caller must know that the trace on it is its own. */
export async function tearDownTrace(diskName: string): Promise<void> {
  const device = await open(`/dev/${diskName}`, 'r');
  for (const request of [BLKTRACESTOP, BLKTRACETEARDOWN]) await ioctl(device.fd, request, Buffer.alloc(8));
  await device.close();
}

function runningBlktraces(): { pid: number; commandLine: string }[] {
  return entries(THIS_SYSTEM.proc)
    .filter((name) => /^\d+$/.test(name) && attribute(THIS_SYSTEM.proc, name, 'comm') === 'blktrace')
    .map((name) => ({ pid: Number(name), commandLine: attribute(THIS_SYSTEM.proc, name, 'cmdline') ?? '' }));
}

/**
 * Removes the scratch folders of ssdwatch processes that were killed, and ends the traces that were writing to them.
 */
export async function clearScratchLeftovers(): Promise<void> {
  // Another user's leftovers are not ours to remove.
  for (const leftover of leftoversIn(tmpdir())) await clear(leftover).catch(() => undefined);
}

async function clear(scratch: string): Promise<void> {
  const { uid } = await lstat(scratch);
  if (uid !== process.geteuid?.()) return;
  const diskName = /^(.+)\.blktrace\.\d+$/.exec(entries(scratch)[0] ?? '')?.[1];
  const orphans = (): { pid: number }[] =>
    runningBlktraces().filter(({ commandLine }) => commandLine.includes(scratch));
  if (diskName) {
    for (const { pid } of orphans()) process.kill(pid, 'SIGINT');
    for (let poll = 0; poll < ENDING.polls && orphans().length > 0; poll++) await sleep(ENDING.apartMs);
    // With no blktrace alive, a trace that is still set up on that disk can only be the dead one's.
    if (runningBlktraces().length === 0) await tearDownTrace(diskName);
  }
  await rm(scratch, { recursive: true });
}
