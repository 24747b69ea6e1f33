import { InputError } from '../model/errors.js';
import { plural, SECTOR_BYTES } from '../model/units.js';
import { type BlockEvents, COMPLETED, deviceNumber, FAILED, ISSUED, QUEUED } from './block-events.js';

// 259,0  1  7  0.000276980  532  D  RA 1667072 + 1024 [fio]
const BLKPARSE_EVENT = /^\s*(\d+),(\d+)\s+\d+\s+\d+\s+(\d+\.\d+)\s+\d+\s+([A-Za-z]{1,2})\s+(\S+)\s*(.*)$/;
// The same from the kernel's blk tracer: fio-532 [000] d..1.  48.794987: 259,0  D  RA 1667072 + 1024 [fio]
const BLK_TRACER_EVENT = /\s(\d+\.\d+):\s+(\d+),(\d+)\s+([A-Za-z]{1,2})\s+(\S+)\s*(.*)$/;
// tracefs, trace-cmd report and perf script:
// fio-25344 [000] .....  1717.104751: block_rq_issue: 7,0 RA 262144 () 69944 + 512 [fio]
// With tracefs's latency-format, the time is like 111364us!
const TRACEPOINT =
  /\s(\d+\.\d+|\d+us)[ +!#*@$]?:\s+(?:\d+\s+)?(?:block:)?block_(rq_issue|rq_complete|bio_queue|bio_complete):\s+(.*)$/;
const TRACEPOINT_TEXT = /^(\d+),(\d+)\s+(\S+)\s+(.*)$/;
// trace-cmd report -R, or one that cannot parse the event's format:
// dev=271581184 sector=0 nr_sector=512 error=0 rwbs=RS
const TRACEPOINT_FIELDS = /\bdev=(\w+) sector=(\w+) nr_sector=(\w+) (?:.*?\berrors?=(-?\w+) )?.*?\brwbs=(\S+)/;
const ACTIONS: Record<string, string> = { rq_issue: 'D', rq_complete: 'C', bio_queue: 'Q', bio_complete: 'C' };
// biosnoop of bcc, at each completion: 19.925329  cksum  20405  sdb  R 249631  16384  [17.17]  1.63
const BIOSNOOP_READ = /^\s*(\d+\.\d+)\s.*\s(\S+)\s+R[A-Z]*\s+(\d+)\s+(\d+)\s+(?:\S+\s+){0,2}?(\d+\.\d+)\s*$/;
// iosnoop -ts of perf-tools: 13370264.614265 13370264.614844 java  8248  R  202,32  1431244248  45056  0.58
const IOSNOOP_READ = /^\s*(\d+\.\d+)\s+(\d+\.\d+)\s.*\sR[A-Z]*\s+(\d+),(\d+)\s+(\d+)\s+(\d+)\s+\d+\.\d+\s*$/;
const HEADERS = {
  biosnoop: /^\s*TIME(\(s\))?\s+COMM\s.*\sSECTOR\s+BYTES\s.*LAT\(ms\)/,
  iosnoop: /^\s*STARTs\s+ENDs\s+COMM\s.*\sBLOCK\s+BYTES/,
};
/** The headers of tool outputs that lack the detail needed here, each with the advice to print. */
const UNUSABLE: [header: RegExp, remedy: string][] = [
  [/\bCOMM\s+PID\s+TYPE\s+DEV\s+BLOCK\s/, "this is iosnoop's output without both times; run iosnoop -ts"],
  [
    /^TIME\(ms\)\s+COMM\s+PID\s+DISK\s/,
    "this is bpftrace's biosnoop, which gives no sectors; use bcc's, biosnoop-bpfcc",
  ],
  [
    /^Device:?\s+(tps|r\/s|rrqm\/s)\s|^\s+[um]secs\s+: count/,
    'this is a summary, as from iostat or biolatency, without single requests; capture them with blktrace',
  ],
  [/^=+ All Devices =+$/, "this is btt's summary; give the files of blktrace that it was made from"],
];
// Matches `sector + count` and the result in brackets. What else is printed around them differs between kernels: a byte
// count, a command, a priority, an elapsed time.
const RANGE_AND_RESULT = /(?:^|\s)(\d+) \+ (\d+)\s[^[]*\[(.*)\]\s*$/;
const EVENT_START = /^\s*\d+,\d+\s|^(?!#).*\d:\s+(?:block:)?block_rq_(?:issue|complete)/;

const BUFFER_HEADER = /entries-in-buffer\/entries-written: (\d+)\/(\d+)/;
const LOST_EVENTS =
  /\[(?:LOST )?(\d+) EVENTS(?: DROPPED)?\]|(?:^Skips: \d+ forward \(|^Possibly lost |PERF_RECORD_LOST lost )(\d+)/;

/**
 * Reads the text of blkparse, tracefs, trace-cmd, perf, biosnoop or iosnoop. Returns what was wrong with the file, if
 * anything.
 */
export function parseTraceText(lines: Iterable<string>, events: BlockEvents): string | undefined {
  let recognized = false;
  let [malformed, entries, promised] = [0, 0, 0];
  let tool: string | undefined;
  for (const line of lines) {
    if (tool) {
      takeSnoopedRead(tool, line, events);
      continue;
    }
    if (!line.startsWith('#')) entries++;
    const event = splitEvent(line);
    if (event) {
      recognized = true;
      if (!takeEvent(event, events)) malformed++;
    } else if (EVENT_START.test(line)) {
      malformed++;
    } else {
      tool = Object.entries(HEADERS).find(([, pattern]) => pattern.test(line))?.[0];
      const [, remedy] = (!recognized && !tool && UNUSABLE.find(([pattern]) => pattern.test(line))) || [];
      if (remedy) throw new InputError(remedy);
      const [header, kept, written] = BUFFER_HEADER.exec(line) ?? [];
      const [, lost, skipped] = LOST_EVENTS.exec(line) ?? [];
      events.dropped += header ? Number(written) - Number(kept) : Number(lost ?? skipped ?? 0);
      recognized ||= header !== undefined || tool !== undefined;
      promised += Number(kept ?? 0);
    }
  }
  if (!recognized)
    throw new InputError(
      'not a blktrace, blkparse or tracefs capture: it holds no block events; record block_rq_issue and block_rq_complete',
    );
  if (entries < promised) return `is cut off: it has ${entries} of the ${promised} entries that its header promises`;
  return malformed ? `has ${plural(malformed, 'cut-off or malformed event')}, left out` : undefined;
}

type TextEvent = [major: string, minor: string, seconds: string, action: string, rwbs: string, detail: string];

function splitEvent(line: string): TextEvent | undefined {
  const blkparse = BLKPARSE_EVENT.exec(line);
  if (blkparse) return blkparse.slice(1) as TextEvent;
  const [, time, name = '', rest = ''] = TRACEPOINT.exec(line) ?? [];
  if (time === undefined) {
    const [blk, seconds, major, minor, ...others] = BLK_TRACER_EVENT.exec(line) ?? [];
    return blk ? ([major, minor, seconds, ...others] as TextEvent) : undefined;
  }
  const seconds = time.endsWith('us') ? `${time.slice(0, -2)}e-6` : time;
  const [text, major, minor, rwbs, detail] = TRACEPOINT_TEXT.exec(rest) ?? [];
  if (text) return [major, minor, seconds, ACTIONS[name], rwbs, detail] as TextEvent;
  const [fields, device, sector, sectors, error = '0', flags] = TRACEPOINT_FIELDS.exec(rest) ?? [];
  const range = `${Number(sector)} + ${Number(sectors)} [${Number(error)}]`;
  return fields ? (['0', String(Number(device)), seconds, ACTIONS[name], flags, range] as TextEvent) : undefined;
}

/**
 * Adds a read from biosnoop or iosnoop, which print one line for each request with its issue and completion matched.
 */
function takeSnoopedRead(tool: string, line: string, events: BlockEvents): void {
  const add = (device: number | string, startS: number, endS: number, sector: number, bytes: number): void => {
    if (bytes === 0) return;
    events.of(device).add(ISSUED, startS * 1e6, sector, bytes);
    events.of(device).add(COMPLETED, endS * 1e6, sector, bytes);
  };
  const [bio, endS, disk = '', sector, bytes, latencyMs] = (tool === 'biosnoop' && BIOSNOOP_READ.exec(line)) || [];
  if (bio) add(disk, Number(endS) - Number(latencyMs) / 1000, Number(endS), Number(sector), Number(bytes));
  const [, fromS = 0, toS = 0, major = 0, minor = 0, block = 0, size = 0] =
    (!bio && IOSNOOP_READ.exec(line)?.map(Number)) || [];
  add(deviceNumber(major, minor), fromS, toS, block, size);
  events.dropped += Number(LOST_EVENTS.exec(line)?.[2] ?? 0);
}

/** False if the event is a read that cannot be understood. */
function takeEvent([major, minor, seconds, action, rwbs, detail]: TextEvent, events: BlockEvents): boolean {
  if ((action !== 'D' && action !== 'C' && action !== 'Q') || !rwbs.includes('R')) return true;
  const [range, sector, sectors, result] = RANGE_AND_RESULT.exec(detail) ?? [];
  // A whole line with no range is a command passed through to the drive, such as a SMART query.
  if (!range) return detail.trimEnd().endsWith(']');
  if (Number(sectors) === 0) return true;
  const kind = action === 'Q' ? QUEUED : action === 'D' ? ISSUED : result === '0' ? COMPLETED : FAILED;
  events
    .of(deviceNumber(Number(major), Number(minor)))
    .add(kind, Number(seconds) * 1e6, Number(sector), Number(sectors) * SECTOR_BYTES);
  return true;
}
