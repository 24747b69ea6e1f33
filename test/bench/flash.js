// How often each tool is right on a lab drive that behaves like real flash. It needs root.
//   node test/bench/flash.js RUNS [CASE...]
// Each run has a new drive, with its own luck. The cases are at the end of this file.
import { mkdtempSync, rmSync } from 'node:fs';
import { isDeepStrictEqual } from 'node:util';
import {
  aboveInfo,
  giveTraits,
  startComparing,
  startLoad,
  TOOLS,
  TRAITS,
  weakenDevice,
  writeTree,
} from '../lab/flash.js';
import { fill, MIB, startLab } from '../lab/lab.js';
import { ssdwatchJson } from '../support/cli.js';
import { benchmark } from './measure.js';

const COMPARISONS = { toFind: 24, healthy: 12, relapse: 100 };
const ofFiles = (findings) => aboveInfo(findings).filter(({ dir }) => !dir);
const watchOf = (drive, track) => ({ dir: drive.dir, files: 2, file_size: '16MiB', track });

/** Runs `work` with a new lab drive. `using` registers anything that has to be stopped afterwards. */
async function onLab(options, work) {
  const [drive, home, running] = [startLab(options), mkdtempSync('/var/tmp/ssdwatch-bench-'), []];
  try {
    return await work(drive, home, (one) => running.push(one) && one);
  } finally {
    for (const one of running) await one.stop();
    drive.stop();
    rmSync(home, { recursive: true });
  }
}

function weakFiles(isBusy) {
  return onLab({}, async (drive, home, using) => {
    const tree = writeTree(drive);
    for (const file of tree.old) drive.weaken(file);
    if (isBusy) using(startLoad(drive));
    const [scan, refresh, diagnose] = [await TOOLS.scan(tree), await TOOLS.refresh(tree), await TOOLS.diagnose(tree)];
    const file = tree.old[0];
    const daemon = using(await startComparing(home, watchOf(drive, [file])));
    const findings = ofFiles(await daemon.compare(COMPARISONS.toFind, (found) => ofFiles(found).length > 0));
    return {
      scan: scan.verdict === 'old-data-slower' && isDeepStrictEqual(scan.slow.sort(), tree.old),
      refresh: isDeepStrictEqual(refresh.slow.sort(), tree.old),
      diagnose: diagnose.verdict === 'aged-data',
      'tracked file': isDeepStrictEqual(
        findings.map((finding) => finding.file),
        [file],
      ),
    };
  });
}

function weakDevice(isBusy) {
  return onLab({ mib: 1024, type: 'none' }, async (drive, home, using) => {
    fill(drive, 0, 1024);
    weakenDevice(drive, 256, 768);
    if (isBusy) using(startLoad(drive));
    const daemon = using(await startComparing(home, { device: drive.device }));
    const [finding] = aboveInfo(await daemon.compare(COMPARISONS.toFind, (found) => aboveInfo(found).length > 0));
    return { 'watched device': !!finding?.ranges?.every(({ offset_bytes: at }) => at >= 256 * MIB && at < 768 * MIB) };
  });
}

function healthy(traits) {
  return onLab({}, async (drive, home, using) => {
    giveTraits(drive, traits);
    const tree = writeTree(drive);
    const outcomes = {};
    for (const [name, tool] of Object.entries(TOOLS)) {
      const { verdict = '', slow } = await tool(tree);
      outcomes[name] = slow.length === 0 && !verdict.endsWith('data-slower');
    }
    const daemon = using(await startComparing(home, watchOf(drive, [tree.old[0]])));
    return { ...outcomes, daemon: aboveInfo(await daemon.compare(COMPARISONS.healthy)).length === 0 };
  });
}

function allClear() {
  return onLab({}, async (drive, home, using) => {
    giveTraits(drive, TRAITS);
    const file = writeTree(drive).old[3];
    drive.weaken(file);
    const daemon = using(await startComparing(home, watchOf(drive, [file])));
    await daemon.compare(COMPARISONS.toFind, (found) => ofFiles(found).length > 0);
    await ssdwatchJson(['refresh', file]);
    const curedMs = Date.now();
    const [finding, ...relapses] = ofFiles(await daemon.compare(COMPARISONS.relapse + 6));
    const needed = (await daemon.comparisons()).filter(
      (time) => time > curedMs && !(time > Date.parse(finding?.resolved_at)),
    );
    return { [`all-clear after ${needed.length} comparisons`]: true, 'no relapse': relapses.length === 0 };
  });
}

const CASES = {
  'weak-idle': () => weakFiles(false),
  'weak-busy': () => weakFiles(true),
  'weak-device-idle': () => weakDevice(false),
  'weak-device-busy': () => weakDevice(true),
  ...Object.fromEntries(TRAITS.map((trait) => [trait, () => healthy([trait])])),
  'all-traits': () => healthy(TRAITS),
  'all-clear': allClear,
};

await benchmark(async () => {
  const [runs, ...names] = process.argv.slice(2);
  for (const name of names.length > 0 ? names : Object.keys(CASES)) {
    const right = {};
    for (let run = 0; run < Number(runs); run++)
      for (const [what, isRight] of Object.entries(await CASES[name]()))
        right[what] = (right[what] ?? 0) + Number(isRight);
    console.log(name, `of ${runs} runs:`, right);
  }
});
