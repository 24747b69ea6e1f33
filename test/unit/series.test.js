import fc from 'fast-check';
import { expect, test } from 'vitest';
import { SeriesReader } from '../../dist/formats/series-reader.js';
import { formatSeriesRows, SERIES_HEADER } from '../../dist/formats/series-writer.js';
import { SavedText } from '../../dist/formats/text.js';
import { InputError } from '../../dist/model/errors.js';
import { Sorter } from '../../dist/store/sorter.js';

function parse(content, pieceBytes = Number.POSITIVE_INFINITY, sorter = new Sorter()) {
  const [bytes, text, series] = [Buffer.from(content), new SavedText(), new SeriesReader()];
  for (let at = 0; at < bytes.length; at += pieceBytes)
    sorter.add(series.read(text.decode(bytes.subarray(at, at + pieceBytes)), false));
  sorter.add(series.read(text.decode(new Uint8Array()), true));
  return [...sorter];
}
const HEADER = 'time,file,mode,throughput_mb_per_s,temperature_c';
const ROWS = ['2026-04-03T12:00:00Z,é,buffered,1418.5,35', '2026-04-03T13:00:00Z,é,direct,365.25,'];
const PLAIN = [HEADER, ...ROWS, ''].join('\n');
const EXPECTED = [
  { time: Date.UTC(2026, 3, 3, 12), file: 'é', mode: 'buffered', throughput_mb_per_s: 1418.5, temperature_c: 35 },
  { time: Date.UTC(2026, 3, 3, 13), file: 'é', mode: 'direct', throughput_mb_per_s: 365.25 },
];
const withTimes = (first, second) =>
  PLAIN.replace('2026-04-03T12:00:00Z', first).replace('2026-04-03T13:00:00Z', second);

test.each([
  ['plain', PLAIN],
  ['a byte-order mark and CRLF', `\uFEFF${PLAIN.replaceAll('\n', '\r\n')}`],
  ['UTF-16', Buffer.from(`\uFEFF${PLAIN}`, 'utf16le')],
  ['UTF-16, big-endian, unmarked', Buffer.from(PLAIN, 'utf16le').swap16()],
  ['tabs', PLAIN.replaceAll(',', '\t')],
  ['semicolons and decimal commas', PLAIN.replaceAll(',', ';').replaceAll('.', ',').replace('1418', '1.418')],
  ['thousands separators', PLAIN.replace('1418.5', '"1,418.5"')],
  [
    'other letter case, and padding',
    PLAIN.replace(HEADER, 'Time, File ,MODE,Throughput MB per s,Temperature_C').replace('direct', ' Direct '),
  ],
  ['a title', `Read time, by drive\n\n${PLAIN}`],
  ['empty rows and NA', [HEADER, '', ROWS[0], ',,,,', `${ROWS[1]}NA`, '2026-04-03T14:00:00Z,é,direct,NA,'].join('\n')],
  ['rows reversed, and a repeated header', [HEADER, ROWS[1], HEADER, ROWS[0]].join('\n')],
  ['an unknown column', PLAIN.replaceAll('\n', ',notes\n')],
  ['epoch times', withTimes('1775217600', '1775221200000')],
  ['spaced times', withTimes('2026-04-03 12:00', '2026/04/03 1:00:00 PM')],
  ['zones', withTimes('2026-04-03T17:30:00+05:30', '2026-04-03 09:30:00 -0330')],
])('%s gives the same readings', (_name, content) => {
  expect(parse(content)).toEqual(EXPECTED);
});

test.each([
  [withTimes('2026-04-03', '03/04/2026 13:00'), 'line 3: time "03/04/2026 13:00" is ambiguous'],
  [withTimes('2026-02-30T12:00:00Z', ''), 'line 2: time "2026-02-30T12:00:00Z" is not a time'],
  [withTimes('46115.5', ''), 'line 2: time "46115.5" is not a time'],
  [`a title\n${withTimes('2026-04-03', '')}`, 'line 4: the time is missing'],
  [PLAIN.replace('365.25', 'fast'), 'line 3: throughput_mb_per_s "fast" is not a number'],
  [PLAIN.replace('365.25', '-4'), 'line 3: throughput_mb_per_s "-4" is negative'],
  [PLAIN.replace('1418.5', '1418,5'), 'line 2: 6 cells under 5 headings'],
  [PLAIN.replace('direct', 'random'), 'line 3: mode "random" is not one of'],
  [PLAIN.replace('é,direct', '"é,direct'), 'line 3: a quotation mark is not closed'],
  [PLAIN.slice(0, -9), 'line 3: the row ends before its throughput'],
  [
    'time;file;throughput_mb_per_s\n2026-04-03;a;1,418\n',
    'line 2: throughput_mb_per_s "1,418" may have a decimal mark',
  ],
  [Buffer.from(PLAIN, 'latin1'), 'line 2: the text is not UTF-8'],
  ['time,file,speed\n', 'line 1: no throughput_mb_per_s column'],
  [`${HEADER}\n`, 'no readings'],
  ['', 'it is empty'],
])('%#: is refused, with the cause and the line', (content, message) => {
  expect(() => parse(content)).toThrow(message);
});

test('any name survives an export, and no cell starts a formula', () => {
  const names = fc
    .string({ unit: fc.constantFrom(...'a=+-@\'",;\t\n é'), minLength: 1 })
    .map((name) => `${name}x`.trimStart());
  fc.assert(
    fc.property(names, fc.double({ min: 0.001, max: 1e5, noNaN: true }), (file, throughput_mb_per_s) => {
      const reading = { time: 1775217600123, file, mode: 'direct', throughput_mb_per_s, region_latencies_us: [1, 2] };
      const row = formatSeriesRows([reading]);
      expect(parse(SERIES_HEADER + row)).toEqual([{ ...reading, model: '' }]);
      expect(row).not.toMatch(/^[^,]*,,,,"?[=+\-@]/);
    }),
  );
});

test('whatever follows the header gives readings or a clear error', () => {
  fc.assert(
    fc.property(fc.nat(PLAIN.length), fc.string({ maxLength: 3 }), (at, noise) => {
      try {
        for (const reading of parse(PLAIN.slice(0, at) + noise + PLAIN.slice(at)))
          expect(reading.time).toBeGreaterThan(0);
      } catch (error) {
        expect(error).toBeInstanceOf(InputError);
      }
    }),
  );
});

test('a long series in any order gives the same in pieces and through a temporary file, and errors keep their line', () => {
  const rows = Array.from(
    { length: 30_000 },
    (_, at) => `${1775217600 + ((at * 7919) % 9973)},"é\r\n""${at % 5}",${at + 1}`,
  );
  const text = `time,file,throughput_mb_per_s\r\n${rows.join('\r\n')}`;
  const whole = parse(text);
  expect(whole).toHaveLength(rows.length);
  expect(JSON.stringify(parse(text, 1001, new Sorter(5000)))).toBe(JSON.stringify(whole));
  expect(() => parse(`${text}\r\n1775217600,f,fast`, 1001)).toThrow('line 60002:');
  expect(() => parse(Buffer.concat([Buffer.from(`${text}\r\n`), Buffer.from('1,é,1', 'latin1')]), 1001)).toThrow(
    'line 60002:',
  );
  expect(() => parse(`${text}\r\n1,"${'x'.repeat(2e6)}`, 65_536)).toThrow('line 60002: the row does not end');
});
