import { execFileSync } from 'node:child_process';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { bytesOfPath, pathOfBytes } from '../../dist/formats/path-bytes.js';
import { commandLine } from '../../dist/formats/shell.js';
import { adviceFor, adviceLines } from '../../dist/outputs/advice.js';
import { jsonOf } from '../../dist/outputs/alerts/formats.js';
import { textOf } from '../../dist/outputs/alerts/message.js';
import { summaryOf } from '../../dist/outputs/impact.js';
import { slowFile } from '../support/findings.js';

const linesOf = (findings, more, maxBytes = 4000) =>
  textOf({ event: 'raised', findings, ...more }, { quote: (name) => name, maxBytes }).split('\n');
const testFiles = (keys) => [1, 2, 3, 4, 5, 6, 7, 8].map((at) => slowFile(`/srv/data3/ssdwatch/aging-${at}`, keys));
const SLOW_DATA = slowFile('data', {
  ...{ file: undefined, dir: '/srv/data3', label: 'bay 3', slow_share: 0.46, slow_bytes: 2 ** 40, latency_ratio: 3.5 },
  summary: 'About 1 of 2.2 TiB reads 3.5 times slower, up from 300 GiB a week ago. It is the data older than 150 days.',
});
const UNREADABLE = slowFile('/srv/a', { kind: 'unreadable', severity: 'critical', error: 'EIO', device: 'nvme3n1' });
const monitor = (problem) =>
  slowFile('monitor', { kind: 'monitor', file: undefined, severity: 'critical', problem, summary: 'It failed.' });

describe('an alert', () => {
  test('opens with how urgent it is, how much and where, and then has one command', () => {
    expect(linesOf([...testFiles(), SLOW_DATA].map((one) => ({ ...one, label: 'bay 3' })))).toEqual([
      'Not urgent: no read errors, and no sign that data is at risk. On store-7, bay 3 (ssd), about 46% of the data in /srv/data3 (1 TiB) reads 3.5 times slower than it should.',
      'That is up from 300 GiB a week ago. It is the data older than 150 days.',
      'To cure it: ssdwatch refresh /srv/data3',
      expect.stringMatching(/^Also, 8 test files read up to 3 times slower than they should\. Among them: /),
      'To stop reminders: ssdwatch alerts ack --whole-drive permanent-data',
    ]);
  });

  test.each([
    ['a failed read', [UNREADABLE], [], /^Urgent: reads have failed.*\/srv\/a could not be read \(EIO\)/],
    ['slow data beside a failed read that was told before', [SLOW_DATA], [UNREADABLE], /^Urgent: reads have failed/],
    ['a drive that has gone', [monitor('vanished')], [], /^Urgent: the drive may have failed/],
    ['a monitor that is blind', [monitor('no-readings')], [], /^Act today/],
    ['an output that fails', [monitor('influxdb-failing')], [], /^Not urgent: the drives are still watched/],
    ['a harmless step', testFiles({ severity: 'info' }), [], /^For information/],
  ])('says whether data is at risk: %s', (_name, findings, standing, opening) => {
    expect(linesOf(findings, { standing })[0]).toMatch(opening);
  });

  test('says when it began only if that is known, and guesses nothing about other data', () => {
    expect(linesOf(testFiles({ age_at_onset_s: 9 * 86_400 })).join()).not.toMatch(/02:12|probably|loss|lost/);
    expect(linesOf(testFiles({ onset_known: true }))[1]).toContain('It began about 2026-01-05 02:12 UTC.');
  });

  test.each([
    ['recovered', [], 'All clear.'],
    ['recovered', [UNREADABLE], 'Partly resolved: the drive still has 1 finding.'],
    ['accepted', [], 'Accepted as it is.'],
    ['no-longer-watched', [], 'No longer watched.'],
  ])('tells an end that is %s in the past tense', (resolution, standing, opening) => {
    const findings = [slowFile('/srv/a', { status: 'resolved', resolution })];
    expect(linesOf(findings, { event: 'resolved', standing })).toEqual([
      `${opening} On store-7, drive ssd, /srv/a was reading 3 times slower than it should.`,
      ...(resolution === 'recovered' ? ['It now reads normally.'] : []),
    ]);
    expect(summaryOf(findings[0])).toBe('/srv/a was reading 3 times slower than it should.');
  });

  test('keeps a name as text in a chat, and its command whole in a code block', () => {
    const { text, command } = jsonOf({
      event: 'raised',
      findings: [slowFile('/d/<!channel> `@all` $&', { id: 'p-1' })],
    });
    expect(text.split('\n')).toEqual([
      expect.stringContaining('On `store-7`, drive `ssd`, `/d/&lt;!channel&gt; \\x60@all\\x60 $&amp;` reads'),
      ...['To cure it:', '```', "ssdwatch refresh $'/d/\\x3c!channel\\x3e \\x60@all\\x60 $\\x26'", '```'],
      'To stop reminders: ssdwatch alerts ack p-1',
    ]);
    expect(command).toBe("ssdwatch refresh '/d/<!channel> `@all` $&'");
  });

  test('never cuts a path in its command', () => {
    expect(linesOf([slowFile(`/${'x'.repeat(3000)}`)], {}, 2000)).toContain('To cure it: ssdwatch refresh');
  });
});

test('bash gets back every word of a command, whatever its bytes', () => {
  const bytes = fc.array(fc.oneof(fc.integer({ min: 1, max: 255 }), fc.constantFrom(...Buffer.from('\'"\\$`!a1 '))));
  const words = fc.sample(bytes, 300).map((one) => pathOfBytes(Buffer.from([47, ...one])));
  for (const unsafe of ['', '`&<>{']) {
    const input = commandLine(['printf', '%s\\0', ...words], unsafe);
    const expected = Buffer.concat(words.flatMap((word) => [bytesOfPath(word), Buffer.of(0)]));
    expect([execFileSync('bash', { input }).equals(expected), /\p{Cc}/u.test(input)]).toEqual([true, false]);
  }
});

test.each([
  ['test files', testFiles(), ['To cure it: ssdwatch refresh /srv/data3']],
  ["the user's own file", [slowFile('/srv/aging-1')], ['To cure it: ssdwatch refresh /srv/aging-1']],
  ['a file in a slow folder', [slowFile('/srv/data3/a'), SLOW_DATA], ['To cure it: ssdwatch refresh /srv/data3']],
  ['many files', [...'abcdef'].map((name) => slowFile(`/srv/b/${name}`)), ['To cure it: ssdwatch refresh /srv/b']],
  [
    'many folders, whose parent may be another file system',
    [...'12345'].map((number) => ({ ...SLOW_DATA, dir: `/data${number}` })),
    ['To cure it: ssdwatch refresh'],
  ],
  ['a file without its folder', [slowFile('aging-1')], [expect.stringContaining('with the folder that holds')]],
  [
    'a device',
    [slowFile('', { file: undefined, ranges: [], device: 'nvme3n1' })],
    [expect.stringContaining('rebuilt'), 'To map all the slow data: ssdwatch scan /dev/nvme3n1'],
  ],
  [
    'a failed read',
    [SLOW_DATA, UNREADABLE],
    [expect.stringContaining('another copy'), 'To see the SMART data: smartctl --xall /dev/nvme3n1'],
  ],
  ['slow extent starts', [slowFile('/a', { kind: 'intrinsic' })], [expect.stringMatching(/^Defragment/)]],
  ['files that are recovering', testFiles({ recovering: true }), [expect.stringMatching(/^Nothing needs doing/)]],
  [
    'one of two that is recovering',
    [slowFile('/a'), slowFile('/b', { recovering: true })],
    ['To cure it: ssdwatch refresh /a'],
  ],
])('the advice on %s', (_name, findings, lines) => {
  expect(adviceLines(adviceFor(findings))).toEqual(lines);
});
