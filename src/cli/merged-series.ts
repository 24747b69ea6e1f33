// Joins the readings of several input files into one series, without mixing two drives or counting a reading twice.

import { basename, dirname, resolve } from 'node:path';
import type { Reading } from '../model/reading.js';
import { plural } from '../model/units.js';
import { groupBy } from '../stats/curves.js';
import { Sorter } from '../store/sorter.js';

/** The period that one input file has for one job of fio. */
interface Span {
  path: string;
  job: string;
  fromMs: number;
  toMs: number;
}

type Tagged = Reading & { input: number };

export class MergedSeries {
  readonly #paths: readonly string[];
  readonly #notes: Set<string>;
  readonly #sorter = new Sorter();
  readonly #spans = new Map<string, Span>();

  /** What the merge has changed is added to `notes` while the series is iterated. */
  constructor(paths: readonly string[], notes: Set<string>) {
    this.#paths = paths;
    this.#notes = notes;
  }

  add(path: string, readings: readonly Reading[], isFromFio: boolean): void {
    const input = this.#paths.indexOf(path);
    this.#sorter.add(this.#paths.length > 1 ? readings.map((reading): Tagged => ({ ...reading, input })) : readings);
    for (const { time, host, drive, file, mode, source } of isFromFio ? readings : []) {
      const job = JSON.stringify([host, drive, file, mode, source]);
      const span = this.#spans.get(path + job) ?? { path, job, fromMs: time, toMs: time };
      this.#spans.set(path + job, { ...span, fromMs: Math.min(span.fromMs, time), toMs: Math.max(span.toMs, time) });
    }
  }

  /** Yields the readings in time order. This consumes them, so it can be done only once. */
  *[Symbol.iterator](): Generator<Reading> {
    if (this.#paths.length === 1) return yield* this.#sorter;
    const hosts = this.#hostsByPath();
    let [nowMs, firstInputs, repeats] = [Number.NaN, new Map<string, number>(), 0];
    for (const { input, ...reading } of this.#sorter as Iterable<Tagged>) {
      const host = hosts.get(this.#paths[input] as string) ?? reading.host;
      if (reading.time !== nowMs) [nowMs, firstInputs] = [reading.time, new Map()];
      const key = JSON.stringify([host, reading.drive, reading.file, reading.mode, reading.throughput_mb_per_s]);
      if (!firstInputs.has(key)) firstInputs.set(key, input);
      if (firstInputs.get(key) === input) yield host === reading.host ? reading : { ...reading, host };
      else repeats++;
    }
    if (repeats > 0) this.#notes.add(`The files overlap, and ${plural(repeats, 'repeated reading')} were left out.`);
  }

  /**
   * fio's output seldom names its host. Files that follow one another are one history, but where the same job ran twice
   * at once, it ran on two drives. Each folder, or else each file, then counts as a host of its own.
   */
  #hostsByPath(): Map<string, string> {
    const spans = [...this.#spans.values()];
    const folderOf = (path: string): string => dirname(resolve(path));
    const folders = [...groupBy(spans, ({ path }) => folderOf(path)).values()];
    const placeOf = folders.some((own) => overlap(own, resolve)) ? resolve : folderOf;
    if (!overlap(spans, placeOf)) return new Map();
    const places = new Set(spans.map(({ path }) => placeOf(path)));
    const areNamesUnique = new Set([...places].map((place) => basename(place))).size === places.size;
    this.#notes.add(
      `These files have the same fio job at the same time, so each ${placeOf === folderOf ? 'folder' : 'file'} is judged as a host of its own.`,
    );
    return new Map(spans.map(({ path }) => [path, areNamesUnique ? basename(placeOf(path)) : placeOf(path)]));
  }
}

/** Whether the periods in which two places have one job overlap. */
function overlap(spans: readonly Span[], placeOf: (path: string) => string): boolean {
  return [...groupBy(spans, ({ job }) => job).values()].some((ofJob) => {
    const periods = [...groupBy(ofJob, ({ path }) => placeOf(path)).values()]
      .map((own) => ({
        fromMs: Math.min(...own.map(({ fromMs }) => fromMs)),
        toMs: Math.max(...own.map(({ toMs }) => toMs)),
      }))
      .sort((a, b) => a.fromMs - b.fromMs);
    return periods.some(({ fromMs }, at) => fromMs < (periods[at - 1]?.toMs ?? fromMs));
  });
}
