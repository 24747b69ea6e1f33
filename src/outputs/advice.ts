import { dirname } from 'node:path';
import { isWithin } from '../formats/mountinfo.js';
import { commandLine } from '../formats/shell.js';
import { type Finding, isCacheStep, isOfData, MONITOR_REMEDIES, ranked } from '../model/finding.js';
import { DAY_MS, SECOND_MS } from '../model/units.js';
import { TEST_FILE } from './impact.js';

/** What to do about the findings of one drive. The web page, `status` and the alerts all give the same advice. */
export interface Advice {
  steps: string[];
  /** A command to run. `purpose` is the phrase that introduces it, such as "To cure it". */
  command?: { purpose: string; words: string[] };
}

/** The most paths that the refresh command names. */
const MOST_PATHS = 4;

const STEPS = {
  cacheStep: 'Nothing needs doing. A rewrite would help only until the data leaves the SLC cache again.',
  recovering: 'Nothing needs doing for now. It resolves by itself if its readings stay good.',
  unreadable: 'Make sure that the data has another copy, and check the kernel log and the SMART data.',
  ranges:
    'Have the slow data rewritten. If the drive holds a file system, run "ssdwatch refresh" on its mount point and then fstrim, ' +
    'which drops the old blocks. If it is in an array or a pool, take it out and let it be rebuilt.',
  unnamedFiles: 'Run "ssdwatch refresh" with the folder that holds the slow data.',
  intrinsic: 'Defragment the large files on this drive, or read them with direct I/O or a larger readahead.',
  temporal: 'Move latency-sensitive reads to another replica during episodes, or hedge them.',
  'drive-wide': 'Check the temperature, the link speed, and any recent change of kernel or firmware.',
  'slow-drive': 'Compare its link, firmware and temperature with its peers; replace it if they are alike.',
};

/**
 * The youngest age, in days, at which these findings show data to be slow. Undefined if that is unknown or under a day,
 * when age is unlikely to be the cause.
 */
export function slowFromDays(findings: readonly Finding[]): number | undefined {
  const agesS = findings.flatMap((finding) => (finding.kind === 'permanent' ? (finding.age_at_onset_s ?? []) : []));
  const days = (Math.min(...agesS) * SECOND_MS) / DAY_MS;
  return days >= 1 && Number.isFinite(days) ? Math.round(days) : undefined;
}

/** The advice for one drive's findings. It includes at most one command, from the worst finding that has one. */
export function adviceFor(all: readonly Finding[]): Advice {
  const faults = all.filter((finding) => !isCacheStep(finding));
  const findings = ranked(faults.filter(({ recovering }) => !recovering));
  if (findings.length === 0) return { steps: [faults.length === 0 ? STEPS.cacheStep : STEPS.recovering] };
  const each = findings.map((finding) => adviceOn(finding, findings));
  return {
    steps: [...new Set(each.flatMap(({ steps }) => steps))],
    command: each.find(({ command }) => command)?.command,
  };
}

function adviceOn(finding: Finding, all: readonly Finding[]): Advice {
  const onDevice = (purpose: string, ...words: string[]): Advice['command'] =>
    finding.device ? { purpose, words: [...words, `/dev/${finding.device.replaceAll('!', '/')}`] } : undefined;
  if (finding.kind === 'monitor') return { steps: [MONITOR_REMEDIES[finding.problem]] };
  if (finding.kind === 'unreadable')
    return { steps: [STEPS.unreadable], command: onDevice('To see the SMART data', 'smartctl', '--xall') };
  if (finding.kind !== 'permanent') return { steps: [STEPS[finding.kind]] };
  if (finding.ranges)
    return { steps: [STEPS.ranges], command: onDevice('To map all the slow data', 'ssdwatch', 'scan') };
  // An imported series may name its files without their folder, which leaves no path to give to `refresh`.
  if (!refreshPathOf(finding)?.startsWith('/')) return { steps: [STEPS.unnamedFiles] };
  const curable = all.filter((one) => one.kind === 'permanent' && refreshPathOf(one)?.startsWith('/'));
  if (finding !== curable[0]) return { steps: [] };
  return { steps: [], command: { purpose: 'To cure it', words: ['ssdwatch', 'refresh', ...pathsFor(curable)] } };
}

/**
 * At most `MOST_PATHS` paths that cover these findings. Files may be replaced by their folders. A folder is never replaced by its parent,
 * which could be on another file system; with no path at all, `refresh` takes every folder that has a finding.
 */
function pathsFor(findings: readonly Finding[]): string[] {
  const outermost = (paths: readonly string[]): string[] => {
    const outer: string[] = [];
    for (const path of paths.toSorted((a, b) => a.length - b.length))
      if (!outer.some((kept) => isWithin(path, kept))) outer.push(path);
    return outer.sort();
  };
  const paths = findings.map((finding) => refreshPathOf(finding) ?? '');
  const folders = paths.map((path, at) => (path === findings[at]?.file ? dirname(path) : path));
  return [paths, folders].map(outermost).find(({ length }) => length <= MOST_PATHS) ?? [];
}

/** The advice as lines of text. Nothing follows the command on its line, so that it can be copied cleanly. */
export function adviceLines({ steps, command }: Advice): string[] {
  return [steps.join(' '), command && `${command.purpose}: ${commandLine(command.words)}`].filter(
    (line): line is string => !!line,
  );
}

/**
 * The path to give `refresh` to cure a finding. For a test file this is the watched folder, because the test file only
 * represents the user's data there.
 */
export function refreshPathOf(finding: Finding): string | undefined {
  if (isOfData(finding)) return finding.dir;
  const { file } = finding;
  return file?.startsWith('/') && TEST_FILE.test(file) ? dirname(dirname(file)) : file;
}
