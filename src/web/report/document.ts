import type { Figure } from '../../model/figure.js';
import { DRIVE_KINDS, type FindingKind, knownOnsetOf } from '../../model/finding.js';
import { describeInventory, type Inventory } from '../../model/inventory.js';
import { formatDuration, formatPercent, plural, toMinute } from '../../model/units.js';
import { dataNoteOf } from '../../outputs/conclusion.js';
import { summaryOf } from '../../outputs/impact.js';
import { factsHtml, figuresHtml, missingHtml, section } from '../html/figure.js';
import { conclusionHtml, findingsHtml, groupsOf, verdictHtml } from '../html/finding.js';
import { type Content, type Html, html } from '../html/markup.js';
import { standalone } from '../html/shell.js';
import { type Characterization, worstLosses } from './characterize.js';
import { comparisonFigures, firmwareSentences, verdictOfComparison } from './comparison.js';
import { nameOf, summaryOfKinds, verdictWord } from './wording.js';

const UNRECORDED = 'not recorded';
const METHOD =
  'ssdwatch compares its files with young data by reading them in turns, one 256 KiB direct request at a time. It also ' +
  'rereads them whole in rounds, buffered (256 KiB reads) and direct (four 1 MiB requests in flight), and ' +
  'reads short pulses in between. Loss is 1 − after / before of throughput, and MB is 10⁶ bytes. Readings that ' +
  'failed, came from the cache or lost trace events are left out of the figures.';
const SOURCES = [
  'The slowdowns: Borge, “Understanding and Improving the Performance of Read Operations Across the Storage Stack”, University of Sydney, 2019, chapter 3.',
  'Variation: Cao et al., “On the Performance Variation in Modern Storage Stacks”, FAST ’17.',
  'Slow regions: Aota and Kono, a quantitative analysis of tail latency in file systems (in Japanese).',
];

function verdictTable({ findings, kinds_judged, readings }: Characterization): Figure {
  const verdictOn = (kind: FindingKind): string => {
    const own = findings.filter((finding) => finding.kind === kind);
    const active = own.filter(({ status }) => status === 'active').length;
    if (own.length > 0)
      return `Found: ${[active && `${active} active`, active < own.length && `${own.length - active} resolved`].filter(Boolean).join(', ')}`;
    const isJudged = kind === 'unreadable' ? readings > 0 : kinds_judged.includes(kind);
    return isJudged
      ? 'Not found'
      : kind === 'slow-drive'
        ? 'Not judged: it takes two peers'
        : 'Too little data to judge';
  };
  const losses = new Map(worstLosses(findings));
  const rows = DRIVE_KINDS.map((kind) => [
    kind,
    verdictOn(kind),
    losses.has(kind) ? formatPercent(losses.get(kind) ?? 0) : undefined,
  ]);
  return {
    name: 'verdicts',
    title: 'Verdicts',
    caption: '',
    table: { headings: ['slowdown', 'verdict', 'worst loss'], rows },
  };
}

function setupHtml({ drive, setup, from, to, readings, usable_share }: Characterization): Html {
  const all = (values: readonly unknown[] = [], unit = ''): string =>
    values.map((value) => `${value}${unit}`).join(', ') || UNRECORDED;
  return factsHtml({
    Drive: drive ?? UNRECORDED,
    Device: setup.device,
    Model: all(setup.model),
    Serial: setup.serial,
    Firmware: all(setup.firmware),
    Link: setup.link.join(', '),
    Wear: setup.wear_percent !== undefined && `${setup.wear_percent}%`,
    'Media errors': setup.media_errors,
    Kernel: all(setup.kernel),
    'File system': all(setup.file_systems?.map(({ type, mount_point }) => `${type} on ${mount_point}`)),
    'Mount options': all(setup.file_systems?.map(({ options }) => options)),
    Readahead: all(setup.readahead_kib, ' KiB'),
    Scheduler: all(setup.scheduler),
    Reader: all(setup.reader),
    'Source of timings': all(setup.source),
    Period: `${toMinute(from)} to ${toMinute(to)} (${formatDuration(Date.parse(to) - Date.parse(from))})`,
    Readings:
      usable_share === null ? 'passive ones only' : `${readings}, of which ${formatPercent(usable_share)} were usable`,
  });
}

const WITHOUT_FINDINGS: Partial<Record<Characterization['verdict'], string>> = {
  healthy: 'No slowdown is active.',
  learning: 'There is too little data to judge this drive.',
};

/** Similar findings have similar charts, so only the worst finding of each group is charted. */
function onsetsHtml({ onsets }: Characterization): Html[] {
  const groups = groupsOf(onsets.map(({ finding }) => finding));
  return onsets.flatMap(({ finding, figures }) => {
    const count = groups.find(([worst]) => worst === finding)?.length;
    if (!count) return [];
    const title = `${knownOnsetOf(finding) ? 'Onset' : 'Onset unknown; first seen'} at ${toMinute(finding.onset ?? '')}`;
    return html`<div class="onset"><h4>${title}${count > 1 && `: the worst of ${count}`}</h4><p>${summaryOf(finding)}</p>${figuresHtml(figures)}</div>`;
  });
}

function driveHtml(drive: Characterization): Html {
  const { figures, variation, verdict, findings } = drive;
  const drawn = (some: readonly Figure[]): Figure[] => some.filter(({ missing }) => !missing);
  const [curve, ratios] = figures.comparisons.map((figure) => drawn([figure]));
  // A history without comparisons has a coarser curve, from its rounds.
  const lead = curve?.length ? curve : drawn(figures.conditions.slice(0, 1));
  const parts: [title: string, figures: Figure[], before?: Content, after?: Content][] = [
    ['Permanent slowdown: files that stay slow', [...(ratios ?? []), ...figures.permanent], false, onsetsHtml(drive)],
    ['Temporal slowdown: episodes of stalls', figures.temporal],
    ['Intrinsic slowdown: the starts of extents', figures.intrinsic],
    ['Age, heat and place', figures.conditions.filter((figure) => !lead.includes(figure))],
    ['Variation', figures.variation, html`<p class="lead">${variation.summary}</p>`],
  ];
  const sections = parts.map(
    ([title, own, before, after]) =>
      drawn(own).length > 0 && section(title, [before, figuresHtml(drawn(own)), after], 3),
  );
  const updates = firmwareSentences(drive);
  const missing = missingHtml(Object.values(figures).flat());
  const dataNote = verdict !== 'learning' && dataNoteOf(drive, findings);
  const headline = WITHOUT_FINDINGS[verdict] ?? 'Too few of its latest readings could be used.';
  return html`<article class="drive-report">
    <header class="title"><h2>${nameOf(drive)}</h2>${verdictHtml(verdict, verdictWord(drive))}</header>
    ${conclusionHtml(drive.conclusion ?? { headline })}
    ${[summaryOfKinds(drive), ...updates, dataNote].map((sentence) => sentence && html`<p class="lead">${sentence}</p>`)}
    ${lead.length > 0 && figuresHtml(lead)}
    ${updates.length > 0 && figuresHtml(comparisonFigures([drive]).filter(({ table }) => table))}
    ${figures.data.length > 0 && figuresHtml(figures.data)}
    ${findings.length > 0 && section('Findings', findingsHtml(findings), 3)}
    ${figures.failures.length > 0 && figuresHtml(figures.failures)}
    <div class="figures">${figuresHtml([verdictTable(drive)], false)}<div class="card"><strong>Set-up</strong>${setupHtml(drive)}</div></div>
    ${drive.readings > 0 ? [sections, missing && section('What the readings cannot show', missing, 3)] : html`<p>The other figures need readings of files, and this drive has none.</p>`}
  </article>`;
}

function inventoryHtml(inventory: Inventory): Html {
  const facts = factsHtml(describeInventory(inventory));
  return section(
    `Host ${inventory.host}`,
    html`<div class="card"><strong>When the report or the export was made</strong>${facts}</div>`,
  );
}

export interface Report {
  drives: Characterization[];
  /** Where the readings came from, and what such data cannot show. */
  origin: string;
  notes: string[];
  /** The inventory of each host for which one is known. */
  inventories: Inventory[];
}

function sideBySide(drives: readonly Characterization[]): Html {
  const kinds = drives.map(
    (drive) => drive.findings.length > 0 && html`<p><strong>${nameOf(drive)}.</strong> ${summaryOfKinds(drive)}</p>`,
  );
  return section('Side by side', [
    conclusionHtml({ headline: verdictOfComparison(drives) }),
    kinds,
    figuresHtml(comparisonFigures(drives)),
  ]);
}

export function reportHtml({ drives, origin, notes, inventories }: Report): string {
  return standalone(
    'Drive characterization',
    `${plural(drives.length, 'drive')}, from ${origin}`,
    html`${notes.map((note) => html`<p class="quiet">${note}</p>`)}
      ${drives.length > 1 && sideBySide(drives)}
      ${drives.map(driveHtml)}
      ${inventories.map(inventoryHtml)}
      ${section('Method', html`<p>${METHOD}</p><ul>${SOURCES.map((source) => html`<li>${source}</li>`)}</ul>`)}`,
  );
}
