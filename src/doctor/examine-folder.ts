import { constants, existsSync } from 'node:fs';
import { access, realpath, stat } from 'node:fs/promises';
import { dirname } from 'node:path';
import { compareMsOf, paceMsOf } from '../config/schedule.js';
import type { Settings, WatchSettings } from '../config/settings.js';
import { pulsePace } from '../daemon/schedule/pulse-pace.js';
import { bytesOfPath } from '../formats/path-bytes.js';
import { readCounters, readQueueSettings } from '../host/drive.js';
import { membersOf, type Volume, volumeOf } from '../host/volume.js';
import { causeOf, codeOf, InputError } from '../model/errors.js';
import { REQUEST_BYTES } from '../model/reading.js';
import type { TrackedFile } from '../model/tracked-file.js';
import { DAY_MS, formatBytes, formatDuration, formatPercent, plural } from '../model/units.js';
import { TURNS } from '../probe/compare.js';
import { checkedMountPoint } from '../probe/expected-mount.js';
import { chooseMethod, describePassedOver, type PassedOver } from '../probe/method.js';
import { SLICE_BYTES } from '../probe/survey/slice.js';
import {
  assertRoom,
  bytesOf,
  filesDue,
  isCompared,
  isEssential,
  renewedAfterMs,
  roundModesOf,
  testFiles,
  testFolderOf,
} from '../probe/test-files.js';
import { findUserFiles, MAX_TRACKED_FILES, userFileBytes } from '../probe/user-files.js';
import { sum } from '../stats/summary.js';
import { limited, type Outcome } from './check.js';
import { examineMembers } from './examine-device.js';
import { examineSensors } from './examine-sensors.js';

/** The thesis found that with more readahead than this, buffered reads no longer show small slowdowns. */
const LARGE_READAHEAD_KIB = 512;
/** The throughput that the cost estimate assumes: that of a SATA drive, which is the slow case. */
const TYPICAL_BYTES_PER_MS = 500_000;

const TOOL_REMEDIES: Record<PassedOver['name'], string> = {
  fio: 'Install fio 3 or later, and let it write in TMPDIR. The built-in reader serves meanwhile.',
  blktrace: 'It needs root, the blktrace package and an open debugfs. tracefs gives the same timings.',
  tracefs:
    "It needs root, and ext4, XFS or F2FS on a disk, partition or linear volume. The reader's own timings serve meanwhile.",
};

export async function examineWatch(given: WatchSettings, settings: Settings): Promise<Outcome[]> {
  let watch: WatchSettings;
  let volume: Volume;
  try {
    watch = { ...given, dir: await realpath(given.dir) };
    if (!(await stat(watch.dir)).isDirectory()) throw new InputError('not a folder');
    checkedMountPoint(watch.dir);
    volume = await volumeOf(watch.dir);
  } catch (error) {
    const remedy =
      codeOf(error) === 'EIO' ? 'Check the kernel log for this drive.' : 'Name a folder on the drive to be watched.';
    return [{ status: 'failed', detail: causeOf(error), remedy }];
  }
  const { drive, mount } = volume;
  const kept = testFiles(watch, settings.schedule);
  const user = await findUserFiles(watch.track, () => false);
  const what: Outcome = {
    status: 'ok',
    detail: `${mount.type} on ${drive.device ?? mount.source}, known as ${drive.drive}`,
  };
  const room = volume.cache
    ? limited(volume.cache, 'Nothing needs doing: the drives beneath it are watched instead.')
    : await examineRoom(watch, kept);
  const members = await examineMembers(room.status === 'failed' ? volume.disks : membersOf(volume));
  const isWatchedAnyway =
    user.files.some((file) => existsSync(bytesOfPath(file))) || members.some(({ status }) => status === 'ok');
  const hasFiles = room.status !== 'failed';
  if (!hasFiles && isWatchedAnyway) room.status = 'limited';
  if (volume.cache) {
    const unseen: Outcome = {
      status: 'failed',
      detail: `${volume.cache}, and none of its drives can be read`,
      remedy: 'Run as root, or name each drive with device in [[watch]].',
    };
    return [what, members.some(({ status }) => status === 'ok') ? room : unseen, ...members];
  }
  return [
    what,
    room,
    ...members,
    ...examineUserFiles(user.files, user.matched),
    ...(await examineMethod(settings, volume)),
    ...(await examineDrive(volume)),
    ...(hasFiles ? [await describeCost(watch, kept, user.files, settings)] : []),
  ];
}

async function examineRoom(watch: WatchSettings, kept: TrackedFile[]): Promise<Outcome> {
  try {
    const folder = testFolderOf(watch.dir);
    const due = await filesDue(kept, Date.now());
    await access(existsSync(folder) ? folder : dirname(folder), constants.W_OK);
    const bytesIn = (some: readonly TrackedFile[]): number => sum(some.map((file) => bytesOf(file, watch)));
    await assertRoom(watch.dir, bytesIn(due.filter(isEssential)));
    const shortage = await assertRoom(watch.dir, bytesIn(due)).then(() => undefined, causeOf);
    if (shortage)
      return {
        status: 'limited',
        detail: `not all of its files fit: ${shortage}`,
        remedy: 'Free some space. Until then there are no test files, so only larger slowdowns are found.',
      };
    const files = `${plural(kept.length, 'file')}, ${formatBytes(bytesIn(kept))} in all,`;
    return { status: 'ok', detail: `room for ${files} in ${folder}, with ${due.length} still to be written` };
  } catch (error) {
    const first = { EROFS: 'Mount it for writing', EACCES: 'Run as a user who may write there' }[codeOf(error) ?? ''];
    const remedy = `${first ?? 'Free some space'}, or watch another folder on this drive.`;
    return { status: 'failed', detail: `its files cannot be written: ${causeOf(error)}`, remedy };
  }
}

function examineUserFiles(files: readonly string[], matched: number): Outcome[] {
  const missing = files.filter((file) => !existsSync(bytesOfPath(file)));
  const capped = `track matches ${matched} files, of which ${MAX_TRACKED_FILES} are read`;
  return [...missing.map((file) => `nothing matches ${file}`), ...(matched > MAX_TRACKED_FILES ? [capped] : [])].map(
    (detail) => ({
      status: 'limited',
      detail,
      remedy: 'Correct or narrow the paths and patterns in the track list of this [[watch]].',
    }),
  );
}

async function examineMethod(settings: Settings, volume: Volume): Promise<Outcome[]> {
  const { reader, tracer, passedOver } = await chooseMethod(settings.probe, volume);
  return [
    {
      status: 'ok',
      detail: `files are read with ${reader.name}, and requests timed with ${tracer?.name ?? 'the reader'}`,
    },
    ...passedOver.map((tool): Outcome => {
      return {
        status: tool.required ? 'failed' : 'limited',
        detail: describePassedOver(tool),
        remedy: TOOL_REMEDIES[tool.name],
      };
    }),
  ];
}

async function examineDrive({ disk, disks, mount }: Volume): Promise<Outcome[]> {
  const outcomes: Outcome[] = [];
  if (!readCounters(disks)) {
    outcomes.push(
      limited(
        'no I/O counters: other I/O goes unseen, and there are no passive readings',
        'Watch a file system on local drives, with their queue/iostats on.',
      ),
    );
  }
  if (!disk) return outcomes;
  const { readahead_kib: readaheadKib = 0 } = readQueueSettings(disk, mount.device);
  if (readaheadKib > LARGE_READAHEAD_KIB) {
    outcomes.push(
      limited(
        `readahead is ${readaheadKib} KiB, which hides small slowdowns of buffered reads`,
        'Nothing needs doing: readahead hides those slowdowns from your programs too.',
      ),
    );
  }
  return [...outcomes, ...(disks.some(({ device }) => device === disk.device) ? await examineSensors(disk) : [])];
}

async function describeCost(
  watch: WatchSettings,
  kept: TrackedFile[],
  user: string[],
  { schedule }: Settings,
): Promise<Outcome> {
  const roundsPerDay = DAY_MS / paceMsOf(schedule.rounds);
  const sizes = await Promise.all(
    user.map(async (file) => (await stat(bytesOfPath(file)).catch(() => undefined))?.size ?? 0),
  );
  const userBytes = sum(sizes.map((size) => Math.min(size, userFileBytes(watch))));
  const comparisonsPerDay = DAY_MS / (compareMsOf(schedule) ?? Number.POSITIVE_INFINITY);
  const timesPerDay = ({ daily, role }: TrackedFile, most: number): number =>
    daily || role === 'resting' ? Math.min(1, most) : most;
  const keptBytes = sum(
    kept.map((file) => timesPerDay(file, roundsPerDay) * roundModesOf(file).length * watch.file_size),
  );
  const compared =
    sum(kept.filter(isCompared).map((file) => timesPerDay(file, comparisonsPerDay))) + user.length * comparisonsPerDay;
  const pace = schedule.pulse === 'off' ? undefined : pulsePace(schedule.pulse);
  const pulseShare = pace ? Math.min(1, watch.file_size / pace.bytes) : 0;
  const pulseBytes = (pace?.bytesPerDay ?? 0) * pulseShare;
  const stallBytes = (pace?.maxBytesPerDay ?? 0) * pulseShare - pulseBytes;
  const surveyBytes = watch.survey ? comparisonsPerDay * SLICE_BYTES : 0;
  const readBytes =
    keptBytes + 2 * roundsPerDay * userBytes + compared * TURNS * REQUEST_BYTES + surveyBytes + pulseBytes;
  const writtenBytes = sum(kept.map((file) => (bytesOf(file, watch) * 7 * DAY_MS) / renewedAfterMs(file)));
  const busyMs = readBytes / TYPICAL_BYTES_PER_MS;
  const detail =
    `the schedule reads ${formatBytes(readBytes)} a day (${formatDuration(busyMs)} at 500 MB/s, ` +
    `${formatPercent(busyMs / DAY_MS)} of the drive's time) and writes ${formatBytes(writtenBytes)} a week; ` +
    `follow-ups add at most ${formatPercent(schedule.io_budget)}${stallBytes > 0 ? `, and quick pulses after stalls ${formatBytes(stallBytes)} a day` : ''}`;
  return { status: 'ok', detail };
}
