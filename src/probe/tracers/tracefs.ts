import { mkdir, readFile, rmdir, writeFile } from 'node:fs/promises';
import { BlockEvents, deviceNumber } from '../../formats/block-events.js';
import { parseTraceText } from '../../formats/trace-text.js';
import type { Disk } from '../../host/block-stack.js';
import { tracefsInstances } from '../../host/detached-mounts.js';
import { KIB } from '../../model/units.js';
import { leftoversIn, OWNER_PREFIX } from '../leftovers.js';
import type { Capture, Tracer } from './tracer.js';

const EVENTS = ['block_rq_issue', 'block_rq_complete'];
/** The kernel's default for each CPU, which holds some 10,000 requests: 256 MiB in pieces of 32 KiB. */
const DEFAULT_BUFFER_KIB = 1408;
const READ_BYTES_PER_BUFFER_KIB = 512 * KIB;

let instancesMade = 0;

/** Each capture has an instance of its own, so no other program's trace is touched. */
export const tracefsTracer: Tracer = {
  name: 'tracefs',
  async start(disk: Disk, bytes: number): Promise<Capture> {
    const instances = tracefsInstances();
    // Another ssdwatch may be removing the same ones.
    for (const leftover of leftoversIn(instances)) await rmdir(leftover).catch(() => undefined);
    const instance = `${instances}/${OWNER_PREFIX}${instancesMade++}`;
    await mkdir(instance);
    try {
      await configure(instance, disk, bytes);
    } catch (error) {
      await rmdir(instance);
      throw error;
    }
    return { stop: (): Promise<BlockEvents> => collect(instance).finally(() => rmdir(instance)) };
  },
};

async function configure(instance: string, disk: Disk, bytes: number): Promise<void> {
  const [major = 0, minor = 0] = disk.device.split(':').map(Number);
  const bufferKib = Math.ceil(bytes / READ_BYTES_PER_BUFFER_KIB);
  if (bufferKib > DEFAULT_BUFFER_KIB) await writeFile(`${instance}/buffer_size_kb`, String(bufferKib));
  // The default clock differs between CPUs, and a request may complete on another.
  await writeFile(`${instance}/trace_clock`, 'mono');
  for (const event of EVENTS) {
    await writeFile(`${instance}/events/block/${event}/filter`, `dev == ${deviceNumber(major, minor)} && rwbs ~ "R*"`);
    await writeFile(`${instance}/events/block/${event}/enable`, '1');
  }
}

async function collect(instance: string): Promise<BlockEvents> {
  await writeFile(`${instance}/tracing_on`, '0');
  const events = new BlockEvents();
  parseTraceText((await readFile(`${instance}/trace`, 'utf8')).split('\n'), events);
  return events;
}
