import { type Finding, isCacheStep, isOfData, MONITOR_REMEDIES, REMEDIES } from '../model/finding.js';
import { DAY_MS, plural, SECOND_MS } from '../model/units.js';

/** A series may give a kept file's name without its folder. */
const KEPT_FILE = /(^|\/ssdwatch\/)(aging|resting|fragmented|control)(-\d+)?$/;

const ON_A_DEVICE =
  '"ssdwatch scan DEVICE" maps all of its slow data. Have that rewritten: take the drive out of its array or pool and let it be ' +
  'rebuilt, or run "ssdwatch refresh" on its files and then fstrim, which drops the blocks that they leave. Look for a firmware update too.';

const ON_A_CACHE_STEP = 'Nothing. A rewrite would help only until the data leaves the SLC cache again.';

const ON_A_RECOVERY = 'Nothing for now. It resolves by itself if its readings stay good.';

/** Makes a name plain text where the advice is shown. */
type Quote = (name: string) => string;

function forShell(word: string): string {
  return /^[\w./+,:@-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

/** The youngest age at which these findings show data to be slow. Under a day, age is hardly the cause. */
export function slowFromDays(findings: readonly Finding[]): number | undefined {
  const agesS = findings.flatMap((finding) => (finding.kind === 'permanent' ? (finding.age_at_onset_s ?? []) : []));
  const days = (Math.min(...agesS) * SECOND_MS) / DAY_MS;
  return days >= 1 && Number.isFinite(days) ? Math.round(days) : undefined;
}

/** What to do about the findings of one drive. The monitor's own files only stand for the operator's data. */
export function adviceFor(all: readonly Finding[], quote: Quote = (name): string => name): string {
  const faults = all.filter((finding) => !isCacheStep(finding));
  const findings = faults.filter(({ recovering }) => !recovering);
  if (findings.length === 0) return faults.length === 0 ? ON_A_CACHE_STEP : ON_A_RECOVERY;
  const kinds = [...new Set(findings.map(({ kind }) => kind))];
  return kinds
    .map((kind) =>
      adviceOnKind(
        kind,
        findings.filter((finding) => finding.kind === kind),
        quote,
      ),
    )
    .join(' ');
}

function adviceOnKind(kind: Finding['kind'], findings: readonly Finding[], quote: Quote): string {
  if (kind === 'monitor')
    return [...new Set(findings.flatMap((one) => (one.kind === kind ? MONITOR_REMEDIES[one.problem] : [])))].join(' ');
  const dirs = findings.filter(isOfData).map(({ dir }) => forShell(dir));
  if (dirs.length > 0) {
    const command = `ssdwatch refresh ${dirs.join(' ')}`;
    // The marks that keep a name from being markup must not land inside a command that someone will paste.
    const shown = /^[a-z\d ./-]+$/i.test(command) ? `"${command}"` : quote(command);
    return `Move the slow data to fresh blocks with ${shown} and look for a firmware update.`;
  }
  if (findings.some((finding) => finding.kind === 'permanent' && finding.ranges)) return ON_A_DEVICE;
  const kept = findings.filter(({ file = '' }) => KEPT_FILE.test(file));
  if (kept.length === 0) return REMEDIES[kind];
  if (kind === 'intrinsic')
    return 'Defragment your large files on this drive, or read them with direct I/O or a larger readahead.';
  if (kind !== 'permanent') return REMEDIES[kind];
  const days = slowFromDays(findings);
  const which = days === undefined ? 'as old as the slow files' : `older than ${plural(days, 'day')}`;
  return (
    `Your data on this drive that is ${which} is probably slow too. Run "ssdwatch refresh DIR": it moves the slow files ` +
    'under DIR to fresh blocks, and this finding resolves once ssdwatch’s own are among them. Look for a firmware update too.'
  );
}

/** What to give `refresh` to cure a finding. A test file only stands for the data around it, so that is its watched folder. */
export function refreshPathOf(finding: Finding): string | undefined {
  if (isOfData(finding)) return finding.dir;
  return finding.file?.replace(/(?<=.)\/ssdwatch\/(aging|resting|fragmented|control)(-\d+)?$/, '');
}
