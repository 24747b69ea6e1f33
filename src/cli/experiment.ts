import { hostname } from 'node:os';
import { SingleBar } from 'cli-progress';
import { printable } from '../formats/text.js';
import { AXES, type Presentation, textOf } from '../model/figure.js';
import type { Watcher } from '../model/progress.js';
import { SECOND_MS } from '../model/units.js';
import { clamp } from '../stats/summary.js';
import { interruption } from './interruption.js';
import { checkOutFile, writeOutFile } from './out-file.js';
import { coloured, type OutputOptions, printResult, table } from './output.js';
import { scatterLines } from './scatter.js';

export interface ExperimentOptions extends OutputOptions {
  out?: string;
}

export interface Outcome {
  json: object;
  presentation: Presentation;
}

export function linesOf({ conclusions, figures, notes }: Presentation): string[] {
  const blocks = figures.map(({ title, chart, table: content }) => {
    if (content)
      return [
        coloured('bold', title),
        ...table(
          content.headings,
          content.rows.map((row) => row.map(textOf)),
        ),
      ];
    return chart && (chart.x.scale === 'duration' || chart.x === AXES.offset)
      ? [coloured('bold', title), ...scatterLines(chart)]
      : [];
  });
  return [...blocks, notes.map((note) => coloured('dim', printable(note))), conclusions.map(printable)]
    .filter(({ length }) => length > 0)
    .flatMap((lines, at) => (at > 0 ? ['', ...lines] : lines));
}

/** Ctrl-C aborts the watcher's signal. */
export function withProgressBar<Result>(work: (watcher: Watcher) => Promise<Result>): Promise<Result> {
  const signal = interruption();
  const bar = new SingleBar({
    format: '{bar} {percentage}% {task}',
    barsize: 30,
    clearOnComplete: true,
    noTTYOutput: true,
    notTTYSchedule: 10 * SECOND_MS,
  });
  const onProgress: Watcher['onProgress'] = (task, doneShare) =>
    bar.isActive ? bar.update(clamp(doneShare, 0, 1), { task }) : bar.start(1, 0, { task });
  return work({ signal, onProgress })
    .catch((error: unknown) => Promise.reject(signal.aborted ? new Error('interrupted') : error))
    .finally(() => bar.stop());
}

/** Runs an experiment under a progress bar, and shows its result in each way that was asked for. */
export async function runExperiment(
  subjects: string[],
  options: ExperimentOptions,
  experiment: (watcher: Watcher) => Promise<Outcome>,
): Promise<void> {
  checkOutFile(options.out, subjects);
  const { json, presentation } = await withProgressBar(experiment);
  printResult(json, options, () => linesOf(presentation));
  if (options.out === undefined) return;
  const { presentationHtml } = await import('../web/html/presentation.js');
  writeOutFile(options.out, presentationHtml(presentation, subjects.join(', ') || hostname()));
}
