import { InputError } from '../model/errors.js';
import { plural, SECTOR_BYTES } from '../model/units.js';
import { type BlockEvents, COMPLETED, deviceNumber, FAILED, ISSUED } from './block-events.js';

// 259,0  1  7  0.000276980  532  D  RA 1667072 + 1024 [fio]
const BLKPARSE_EVENT = /^\s*(\d+),(\d+)\s+\d+\s+\d+\s+(\d+\.\d+)\s+\d+\s+([A-Za-z]{1,2})\s+(\S+)\s*(.*)$/;
// fio-25344 [000] .....  1717.104751: block_rq_issue: 7,0 RA 262144 () 69944 + 512 be,0,4 [fio]
const TRACEFS_EVENT = /\s(\d+\.\d+):\s+(?:block:)?block_rq_(issue|complete):\s+(\d+),(\d+)\s+(\S+)\s+(.*)$/;
// Kernels differ in what surrounds the range: a byte count, a command, a priority, an elapsed time.
const RANGE_AND_RESULT = /(?:^|\s)(\d+) \+ (\d+)\s[^[]*\[(.*)\]\s*$/;
const EVENT_START = /^\s*\d+,\d+\s|block_rq_(?:issue|complete)/;

const BUFFER_HEADER = /entries-in-buffer\/entries-written: (\d+)\/(\d+)/;
const LOST_EVENTS = /\[LOST (\d+) EVENTS\]|^Skips: \d+ forward \((\d+)/;

/** Reads the text of blkparse or tracefs. Returns what was wrong with the file, if anything. */
export function parseTraceText(lines: Iterable<string>, events: BlockEvents): string | undefined {
  let recognized = false;
  let [malformed, entries, promised] = [0, 0, 0];
  for (const line of lines) {
    if (!line.startsWith('#')) entries++;
    const event = splitEvent(line);
    if (event) {
      recognized = true;
      if (!takeEvent(event, events)) malformed++;
    } else if (EVENT_START.test(line)) {
      malformed++;
    } else {
      const [header, kept, written] = BUFFER_HEADER.exec(line) ?? [];
      const [, lost, skipped] = LOST_EVENTS.exec(line) ?? [];
      events.dropped += header ? Number(written) - Number(kept) : Number(lost ?? skipped ?? 0);
      recognized ||= header !== undefined;
      promised += Number(kept ?? 0);
    }
  }
  if (!recognized) throw new InputError('not a blktrace, blkparse or tracefs capture: it holds no block events');
  if (entries < promised) return `is cut off: it has ${entries} of the ${promised} entries that its header promises`;
  return malformed ? `has ${plural(malformed, 'cut-off or malformed event')}, left out` : undefined;
}

type TextEvent = [major: string, minor: string, seconds: string, action: string, rwbs: string, detail: string];

function splitEvent(line: string): TextEvent | undefined {
  const blkparse = BLKPARSE_EVENT.exec(line);
  if (blkparse) return blkparse.slice(1) as TextEvent;
  const [tracefs, seconds, name, major, minor, rwbs, detail] = TRACEFS_EVENT.exec(line) ?? [];
  return tracefs ? ([major, minor, seconds, name === 'issue' ? 'D' : 'C', rwbs, detail] as TextEvent) : undefined;
}

/** False if the event is a read that cannot be understood. */
function takeEvent([major, minor, seconds, action, rwbs, detail]: TextEvent, events: BlockEvents): boolean {
  if ((action !== 'D' && action !== 'C') || !rwbs.includes('R')) return true;
  const [range, sector, sectors, result] = RANGE_AND_RESULT.exec(detail) ?? [];
  // A whole line with no range is a command passed through to the drive, such as a SMART query.
  if (!range) return detail.trimEnd().endsWith(']');
  if (Number(sectors) === 0) return true;
  const kind = action === 'D' ? ISSUED : result === '0' ? COMPLETED : FAILED;
  events
    .of(deviceNumber(Number(major), Number(minor)))
    .add(kind, Number(seconds) * 1e6, Number(sector), Number(sectors) * SECTOR_BYTES);
  return true;
}
