import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { BlockEvents } from '../../dist/formats/block-events.js';
import { parseCapture } from '../../dist/formats/capture.js';
import { InputError } from '../../dist/model/errors.js';
import { capture } from '../support/blktrace.js';

function* chunks(bytes, size) {
  for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size);
}

function parse(files, chunkBytes = 1 << 16) {
  const events = new BlockEvents();
  const flaws = files.map((file) => parseCapture(chunks(Buffer.from(file), chunkBytes), events)).filter(Boolean);
  const { requests, unmatched = 0, failed = 0 } = [...events.devices.values()][0]?.pair(() => true) ?? {};
  const reads = Array.from({ length: requests?.count ?? 0 }, (_, row) => [
    requests.addressBytes.at(row) / 512,
    requests.sizeBytes.at(row),
    Math.round(requests.latencyUs.at(row)),
  ]);
  return { reads, unmatched, failed, dropped: events.dropped, flaws };
}

const issue = (us, sector, more) => ({ action: 'issue', timeNs: us * 1000, sector, ...more });
const complete = (us, sector, more) => ({ action: 'complete', timeNs: us * 1000, sector, ...more });

const FORMATS = {
  blktrace: capture,
  'blktrace, version 8': (events) => capture(events.map((event) => ({ ...event, version: 8 }))),
  'big-endian blktrace, version 8': (events) => capture(events.map((event) => ({ ...event, version: 8, big: true }))),
  'big-endian blktrace': (events) => capture(events.map((event) => ({ ...event, big: true }))),
  blkparse: (events) =>
    events
      .map(({ action, timeNs, sector, bytes = 4096, error = 0, write }, index) => {
        const [letter, tail] = action === 'issue' ? ['D', 'my [app]'] : ['C', error];
        return `259,0    0 ${index + 1}  ${(timeNs / 1e9).toFixed(9)}  77  ${letter}  ${write ? 'WS' : 'RA'} ${sector} + ${bytes / 512} [${tail}]\n`;
      })
      .join(''),
  tracefs: (events) =>
    events
      .map(({ action, timeNs, sector, bytes = 4096, error = 0, write }) => {
        const [size, tail] = action === 'issue' ? [` ${bytes}`, 'fio'] : ['', -error];
        return `  my app-77 [001] ..s1. ${(timeNs / 1e9).toFixed(6)}: block_rq_${action}: 259,0 ${write ? 'WS' : 'RA'}${size} () ${sector} + ${bytes / 512} be,0,4 [${tail}]\n`;
      })
      .join(''),
};

const someReads = fc
  .array(fc.tuple(fc.integer({ min: 1, max: 2048 }), fc.integer({ min: 1, max: 5000 })), {
    minLength: 1,
    maxLength: 30,
  })
  .map((pairs) => pairs.map(([sectors, latencyUs], index) => [2 ** 33 + index * 4096, sectors * 512, latencyUs]));

function eventsOf(reads) {
  return reads
    .flatMap(([sector, bytes, latencyUs], index) => [
      issue(index * 100, sector, { bytes }),
      complete(index * 100 + latencyUs, sector, { bytes }),
    ])
    .sort((a, b) => a.timeNs - b.timeNs);
}

describe.each(Object.entries(FORMATS))('%s', (_name, write) => {
  test('gives back any reads, however the bytes are cut into chunks', () => {
    fc.assert(
      fc.property(someReads, fc.integer({ min: 4, max: 500 }), (reads, chunkBytes) => {
        expect(parse([write(eventsOf(reads))], chunkBytes)).toEqual({
          reads,
          unmatched: 0,
          failed: 0,
          dropped: 0,
          flaws: [],
        });
      }),
    );
  });

  test('a file cut anywhere gives only true reads, or a clear error', () => {
    fc.assert(
      fc.property(someReads, fc.nat(), (reads, cut) => {
        const whole = Buffer.from(write(eventsOf(reads)));
        let found = [];
        try {
          found = parse([whole.subarray(0, cut % whole.length)]).reads;
        } catch (error) {
          expect(error).toBeInstanceOf(InputError);
        }
        expect(reads).toEqual(expect.arrayContaining(found));
      }),
    );
  });

  test('matches a completion on another CPU, with the files in any order and one of them empty', () => {
    expect(parse([write([complete(50, 8)]), '', write([issue(10, 8)])]).reads).toEqual([[8, 4096, 40]]);
  });

  test('gives the same reads however the events are dealt out to CPUs', () => {
    fc.assert(
      fc.property(someReads, fc.integer({ min: 1, max: 7 }), (reads, cpus) => {
        const files = Array.from({ length: cpus }, (_, cpu) =>
          write(eventsOf(reads).filter((_, index) => index % cpus === cpu)),
        );
        expect(parse(files).reads).toEqual(reads);
      }),
    );
  });

  test('times a requeued request from its last issue', () => {
    expect(parse([write([issue(0, 8), issue(30, 8), complete(50, 8)])])).toMatchObject({
      reads: [[8, 4096, 20]],
      unmatched: 0,
    });
  });

  test('waits for the last part of a request that completes in parts', () => {
    const events = [issue(0, 8, { bytes: 8192 }), complete(10, 8), complete(25, 16)];
    expect(parse([write(events)]).reads).toEqual([[8, 8192, 25]]);
  });

  test('leaves out writes, failures, and events that the ends of the capture cut in two', () => {
    const events = [complete(1, 800), issue(2, 8, { write: true }), complete(3, 8, { write: true })];
    events.push(issue(4, 16), complete(5, 16, { error: 5 }), issue(6, 24), complete(9, 24), issue(10, 32));
    expect(parse([write(events)])).toMatchObject({ reads: [[24, 4096, 3]], unmatched: 2, failed: 1 });
  });
});

test('counts the events that the kernel dropped', () => {
  expect(parse([capture([issue(0, 8), complete(5, 8, { sequence: 7 })])]).dropped).toBe(5);
  expect(parse(['# entries-in-buffer/entries-written: 10/14   #P:2\nCPU:1 [LOST 3 EVENTS]\n']).dropped).toBe(7);
});

test('reads the tracefs lines of older kernels, and passes over flushes and commands', () => {
  const text = `
    dd-9 [000] 5.000100: block_rq_issue: 8,0 R 0 () 64 + 8 [dd]
    kworker-3 [000] 5.000110: block_rq_issue: 8,0 FF 0 () 0 + 0 [kworker/0:1H]
    smartctl-4 [000] 5.000120: block_rq_issue: 8,0 R 512 (85 08 0e) 0 + 0 [smartctl]
    <idle>-0 [000] 5.000350: block_rq_complete: 8,0 R () 64 + 8 [0]`;
  expect(parse([text])).toMatchObject({ reads: [[64, 4096, 250]], flaws: [] });
});

test('says where a binary capture is damaged, and keeps what came before', () => {
  const bytes = capture([issue(0, 8), complete(5, 8), issue(6, 16), complete(9, 16)]).fill(0xff, 96, 100);
  expect(parse([bytes])).toMatchObject({
    reads: [[8, 4096, 5]],
    flaws: [expect.stringContaining('damaged at byte 96')],
  });
});

test('refuses bytes that are no capture', () => {
  fc.assert(
    fc.property(fc.uint8Array({ minLength: 1, maxLength: 500 }), (bytes) => {
      expect(() => parse([bytes])).toThrow(InputError);
    }),
  );
});
