import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { BlockEvents } from '../../dist/formats/block-events.js';
import { parseCapture } from '../../dist/formats/capture.js';

function parsed(content) {
  const events = new BlockEvents();
  const flaw = parseCapture([Buffer.from(content)].values(), events);
  const { requests, unmatched } = [...events.devices.values()].at(-1).pair(() => true);
  return [
    flaw,
    unmatched,
    requests.count,
    requests.addressBytes.at(0),
    requests.sizeBytes.at(0),
    Math.round(requests.latencyUs.at(0)),
  ];
}

// Each is one read of 256 KiB at sector 512 that takes 500 µs, in the layout of its tool.
test.each([
  [
    'blkparse of an md device',
    '  9,0    0   1   0.001000000   313  Q  RS 512 + 512 [dd]\n  9,0    0   2   0.001500000     0  C  RS 512 + 512 [0]',
  ],
  [
    'trace-cmd report of a logical volume',
    `cpus=1
 dd-334 [000] 43.000100: block_bio_queue:      252,0 RS 0 + 512 [dd]
 dd-334 [000] 43.000200: block_bio_queue:      259,0 RS 512 + 512 [dd]
 kworker/0:1H-37 [000] 43.001000: block_rq_issue:       259,0 RS 262144 () 512 + 512 [kworker/0:1H]
 <idle>-0 [000] 43.001500: block_rq_complete:    259,0 RS () 512 + 512 [0]
 <idle>-0 [000] 43.001600: block_bio_complete:   252,0 RS 0 + 512 [0]`,
  ],
  [
    'trace-cmd report -R',
    ` dd-328 [000] 35.001000: block_rq_issue:        dev=271581184 sector=512 nr_sector=512 bytes=262144 rwbs=RS comm=dd cmd=
 <idle>-0 [000] 35.001500: block_rq_complete:     dev=0x10300000 sector=0x200 nr_sector=512 error=0 rwbs=RS cmd=`,
  ],
  [
    'perf script --header',
    `# event : name = block:block_rq_issue, , id = { 5, 6 }
 dd 22197 [001] 2895.001000:    block:block_rq_issue: 7,1 RS 262144 () 512 + 512 0x2,0,4 [dd]
 ksoftirqd/0 14 [000] 2895.001500: block:block_rq_complete: 7,1 RS () 512 + 512 0x2,0,4 [0]`,
  ],
  [
    "the kernel's blk tracer",
    ' dd-340 [000] d..1. 48.001000: 259,0    D  RS 512 + 512 [dd]\n <idle>-0 [000] d.h2. 48.001500: 259,0    C  RS 512 + 512 [0]',
  ],
  [
    "tracefs's latency-format",
    'kworker/-37  0..... 111000us!: block_rq_issue: 259,0 RS 262144 () 512 + 512 [dd]\n  <idle>-0  0d.h1. 111500us : block_rq_complete: 259,0 RS () 512 + 512 [0]',
  ],
  [
    'biosnoop',
    'TIME(s)  COMM  PID  DISK  T SECTOR  BYTES  LAT(ms)\n1.0  my app  7  sdb  W 8  4096  0.10\n2.000000  my app  7  sdb  R 512  262144  0.50',
  ],
  [
    'biosnoop -Q',
    'TIME(s)  COMM  PID  DISK  T SECTOR  BYTES  QUE(ms) LAT(ms)\n2.000000  dd  7  sdb  R 512  262144  17.17  0.50',
  ],
  [
    'iosnoop -ts',
    'Tracing block I/O.\nSTARTs  ENDs  COMM  PID  TYPE DEV  BLOCK  BYTES  LATms\n9.001000 9.001500 dd 7 RM 8,16 512 262144 0.50',
  ],
])('it reads %s without a warning', (_tool, text) => {
  expect(parsed(text)).toEqual([undefined, 0, 1, 512 * 512, 262_144, 500]);
});

test.each([
  ['trace-cmd report', '\x17\x08Dtracing7'],
  ['perf script', 'PERFILE2h'],
  ['zcat', gzipSync('text')],
  ['iosnoop -ts', 'COMM  PID  TYPE DEV  BLOCK  BYTES  LATms\n'],
  ['biosnoop-bpfcc', 'TIME(ms)  COMM  PID  DISK  LAT(ms)\n'],
  ['blktrace', 'Device  r/s  rkB/s\n'],
])('of what it cannot read, it says to use %s', (command, content) => {
  expect(() => parsed(content)).toThrow(command);
});
