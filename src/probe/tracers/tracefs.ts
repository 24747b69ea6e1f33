import { mkdir, readFile, rmdir, writeFile } from 'node:fs/promises';
import { BlockEvents, deviceNumber } from '../../formats/block-events.js';
import { parseTraceText } from '../../formats/trace-text.js';
import type { Disk } from '../../host/block-stack.js';
import { tracefsInstances } from '../../host/detached-mounts.js';
import type { Extent } from '../../model/extent.js';
import { KIB, SECTOR_BYTES } from '../../model/units.js';
import { leftoversIn, OWNER_PREFIX } from '../leftovers.js';
import type { Capture, Tracer } from './tracer.js';

const EVENTS = ['block_rq_issue', 'block_rq_complete'];
/** The kernel's default for each CPU, which holds some 10,000 requests: 256 MiB in pieces of 32 KiB. */
const DEFAULT_BUFFER_KIB = 1408;
const READ_BYTES_PER_BUFFER_KIB = 512 * KIB;
/** The most sector ranges in an event filter, whose text must fit in one memory page. */
const MAX_FILTER_SPANS = 64;

let instancesMade = 0;

/** Each capture has an instance of its own, so no other program's trace is touched. */
export const tracefsTracer: Tracer = {
  name: 'tracefs',
  async start(disk: Disk, bytes: number, extents: readonly Extent[] = []): Promise<Capture> {
    const instances = tracefsInstances();
    // Errors are ignored, since another ssdwatch may be removing the same leftover instances.
    for (const leftover of leftoversIn(instances)) await rmdir(leftover).catch(() => undefined);
    const instance = `${instances}/${OWNER_PREFIX}${instancesMade++}`;
    await mkdir(instance);
    try {
      await configure(instance, disk, bytes, extents);
    } catch (error) {
      await rmdir(instance);
      throw error;
    }
    return { stop: (): Promise<BlockEvents> => collect(instance).finally(() => rmdir(instance)) };
  },
};

/** Keeps other programs' reads out of the buffer. Extents are joined across the smallest gaps until the filter fits. */
function sectorFilter(extents: readonly Extent[]): string {
  const sorted = extents.toSorted((a, b) => a.physicalBytes - b.physicalBytes);
  const endOf = (extent: Extent | undefined): number => (extent ? extent.physicalBytes + extent.lengthBytes : 0);
  const gapBefore = (at: number): number => (sorted[at]?.physicalBytes ?? 0) - endOf(sorted[at - 1]);
  const cuts = [...sorted.keys()]
    .slice(1)
    .sort((a, b) => gapBefore(b) - gapBefore(a))
    .slice(0, MAX_FILTER_SPANS - 1);
  const starts = sorted.length > 0 ? [0, ...cuts.sort((a, b) => a - b)] : [];
  const spans = starts.map((start, at) => {
    const [from, to] = [sorted[start]?.physicalBytes ?? 0, endOf(sorted[(starts[at + 1] ?? sorted.length) - 1])];
    return `(sector >= ${Math.floor(from / SECTOR_BYTES)} && sector < ${Math.ceil(to / SECTOR_BYTES)})`;
  });
  return spans.length > 0 ? ` && (${spans.join(' || ')})` : '';
}

async function configure(instance: string, disk: Disk, bytes: number, extents: readonly Extent[]): Promise<void> {
  const [major = 0, minor = 0] = disk.device.split(':').map(Number);
  const bufferKib = Math.ceil(bytes / READ_BYTES_PER_BUFFER_KIB);
  if (bufferKib > DEFAULT_BUFFER_KIB) await writeFile(`${instance}/buffer_size_kb`, String(bufferKib));
  // The default clock differs between CPUs, and a request may complete on another.
  await writeFile(`${instance}/trace_clock`, 'mono');
  for (const event of EVENTS) {
    await writeFile(
      `${instance}/events/block/${event}/filter`,
      `dev == ${deviceNumber(major, minor)} && rwbs ~ "R*"${sectorFilter(extents)}`,
    );
    await writeFile(`${instance}/events/block/${event}/enable`, '1');
  }
}

async function collect(instance: string): Promise<BlockEvents> {
  await writeFile(`${instance}/tracing_on`, '0');
  const events = new BlockEvents();
  parseTraceText((await readFile(`${instance}/trace`, 'utf8')).split('\n'), events);
  return events;
}
