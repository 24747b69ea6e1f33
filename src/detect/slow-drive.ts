import { VIRTUAL_MODEL } from '../model/drive.js';
import { loadOf, type Reading, unqueuedLatencyUs } from '../model/reading.js';
import { plural, round } from '../model/units.js';
import { ascending, clamp, median, pushRecent } from '../stats/summary.js';
import type { Ledger } from './ledger.js';

/** One drive's latest readings of one kind, and its standing among its peers. */
interface Member {
  points: Point[];
  seen: number;
  /** Median log latency at each step of load, as of the last verdict. */
  profile: Map<number, number>;
  profileMs: number;
  score: number;
  onsetMs: number;
  excesses: number[];
  isSlow: boolean;
}

interface Point {
  timeMs: number;
  loadStep: number;
  logLatency: number;
}

/** By peer group and then by drive. A group is one host's drives of one model, measured one way. */
export type PeerGroups = Map<string, Map<string, Member>>;

/** A RAID controller's volumes of any size and speed go by these names. */
const CONTROLLER_MODEL = /LOGICAL VOLUME|^PERC|^MR\d|MegaRAID/i;
/** The width of a load bin, as a logarithm: loads within a factor of 1.2 count as the same. */
const LOAD_STEP = Math.log(1.2);
/** Below this a drive is idle, and its few requests mostly measure waking up. */
const IDLE_MB_PER_S = 0.05;
/** A verdict is taken after each `stride` readings, over the last `window`. */
const READINGS = { window: 120, stride: 40, perStep: 3 };
/** With one peer there is no telling which of the two is the odd one. */
const MIN_PEERS = 2;
/** In the Perseus data healthy drives have at most 1.1 times their peers' latency, and slow ones 1.9 or more. */
const RATIO = { slow: 1.25, healthy: 1.15 };
/**
 * A finding needs this many more slow verdicts than healthy ones, so a burst that fills a window or two raises none.
 */
const VERDICTS_TO_RAISE = 6;

/** A member that has missed this many of its usual readings is no longer read. */
const STOPPED_AFTER_GAPS = 3;

/** Compares a drive with its peers, by its workload's latency at similar load and by its direct reads or ranges. */
export function observeAmongPeers(groups: PeerGroups, reading: Reading, ledger: Ledger): void {
  const point = pointOf(reading);
  if (!point || reading.drive === undefined || !hasKnownModel(reading)) return;
  const { host = '', model = '', drive, mode, reader = '', source = '' } = reading;
  const kinPrefix = `${host}\0${model}\0${mode}\0`;
  const groupKey = `${kinPrefix}${reader}\0${source}`;
  const group = groups.get(groupKey) ?? new Map<string, Member>();
  const kin = (): Map<string, Member>[] => groupsWith(groups, kinPrefix);
  const own = group.get(drive);
  const mayBeSlowElsewhere = !own?.isSlow && ledger.isActive(reading, 'slow-drive');
  const member = (mayBeSlowElsewhere ? takeSlowMember(kin(), drive) : undefined) ?? own ?? newMember();
  groups.set(groupKey, group.set(drive, member));
  pushRecent(member.points, point, READINGS.window);
  if (++member.seen % READINGS.stride !== 0) return;

  member.profile = profileOf(member.points);
  member.profileMs = reading.time;
  const sinceMs = member.points[0]?.timeMs ?? 0;
  const peersIn = (some: Map<string, Member>): Member[] =>
    [...some].flatMap(([name, peer]) => (name !== drive && peer.profileMs >= sinceMs && peer.profile.size ? peer : []));
  // A slow drive whose source of timings has changed must still be able to recover, so then any source will do.
  const isAmongKin = member.isSlow && peersIn(group).length < MIN_PEERS;
  const peers = isAmongKin ? kin().flatMap(peersIn) : peersIn(group);
  const excess = peers.length >= MIN_PEERS ? excessOver(member, peers) : undefined;
  if (excess === undefined) return;
  if (member.score === 0) Object.assign(member, { onsetMs: sinceMs, excesses: [] });
  const limit = Math.log(member.isSlow ? RATIO.healthy : RATIO.slow);
  const isSlowNow = excess > (isAmongKin ? Math.max(limit, median(member.excesses) / 2) : limit);
  member.score = clamp(member.score + (isSlowNow ? 1 : -1), 0, VERDICTS_TO_RAISE);
  if (isSlowNow) pushRecent(member.excesses, excess, 2 * VERDICTS_TO_RAISE);

  if (member.score === VERDICTS_TO_RAISE) {
    member.isSlow = true;
    const ratio = Math.exp(median(member.excesses));
    const summary = `The drive takes ${round(ratio, 1)} times as long as its ${plural(peers.length, 'peer')} under like load.`;
    const figures = { loss: 1 - 1 / ratio, latency_ratio: round(ratio, 2), peers: peers.length };
    ledger.report(reading, member.onsetMs, { kind: 'slow-drive', summary, ...figures });
    return;
  }
  if (member.score === 0) member.isSlow = false;
  const others = groupsWith(groups, `${host}\0`).flatMap((some) => some.get(drive) ?? []);
  for (const other of others.filter((one) => hasStopped(one, sinceMs, reading.time)))
    Object.assign(other, { isSlow: false, score: 0 });
  const slow = others.filter(({ isSlow }) => isSlow);
  if (slow.length === 0 && !isSlowNow) ledger.clear(reading, 'slow-drive');
  else if (member.isSlow) ledger.noteRecovering(reading, 'slow-drive', undefined, slow.length === 1 && !isSlowNow);
}

function groupsWith(groups: PeerGroups, prefix: string): Map<string, Member>[] {
  return [...groups].flatMap(([key, group]) => (key.startsWith(prefix) ? group : []));
}

/** An alarm moves with its drive to a new reader or source, since only there can it be seen to end. */
function takeSlowMember(kin: readonly Map<string, Member>[], drive: string): Member | undefined {
  const group = kin.find((some) => some.get(drive)?.isSlow);
  const member = group?.get(drive);
  group?.delete(drive);
  return member;
}

/** Whether a member is no longer read: it has had no reading since `sinceMs`, and has missed several usual gaps. */
function hasStopped({ points }: Member, sinceMs: number, nowMs: number): boolean {
  const lastMs = points.at(-1)?.timeMs ?? 0;
  const gapsMs = points.slice(1).map(({ timeMs }, at) => timeMs - (points[at] as Point).timeMs);
  return lastMs < sinceMs && nowMs - lastMs > STOPPED_AFTER_GAPS * Math.max(0, ...gapsMs);
}

/**
 * Whether the drive can be grouped by model; virtual and RAID volumes cannot. Readings with neither model nor kernel
 * are not the monitor's own, and their drives are assumed to be of one model.
 */
function hasKnownModel({ model, kernel }: Reading): boolean {
  return model === undefined
    ? kernel === undefined
    : model !== '' && !VIRTUAL_MODEL.test(model) && !CONTROLLER_MODEL.test(model);
}

/** Takes a drive out of its host's groups, and puts it into those of `newHost` if that is given. */
export function moveMember(
  groups: PeerGroups,
  { host = '', drive = '' }: Pick<Reading, 'host' | 'drive'>,
  newHost?: string,
): void {
  for (const [key, group] of [...groups]) {
    const member = key.startsWith(`${host}\0`) ? group.get(drive) : undefined;
    if (!member || !group.delete(drive) || newHost === undefined) continue;
    const newKey = newHost + key.slice(host.length);
    groups.set(newKey, (groups.get(newKey) ?? new Map()).set(drive, member));
  }
}

export function hasComparedPeers(groups: PeerGroups): boolean {
  const hasVerdicts = ({ seen }: Member): boolean => seen > VERDICTS_TO_RAISE * READINGS.stride;
  return [...groups.values()].some((group) => [...group.values()].filter(hasVerdicts).length > MIN_PEERS);
}

function newMember(): Member {
  return { points: [], seen: 0, profile: new Map(), profileMs: 0, score: 0, onsetMs: 0, excesses: [], isSlow: false };
}

function pointOf(reading: Reading): Point | undefined {
  const { time: timeMs, mode, throughput_mb_per_s: throughput = 0 } = reading;
  if (mode === 'direct' || mode === 'paired') {
    const logLatency = mode === 'direct' ? -Math.log(throughput) : Math.log(unqueuedLatencyUs(reading));
    return { timeMs, loadStep: Math.round((2 * loadOf(reading)) / LOAD_STEP), logLatency };
  }
  const latencyUs = reading.latency_mean_us ?? reading.latency_p50_us;
  if (mode !== 'passive' || !latencyUs || throughput < IDLE_MB_PER_S) return undefined;
  return { timeMs, loadStep: Math.round(Math.log(throughput) / LOAD_STEP), logLatency: Math.log(latencyUs) };
}

function profileOf(points: readonly Point[]): Map<number, number> {
  const steps = new Map<number, number[]>();
  for (const { loadStep, logLatency } of points) steps.set(loadStep, [...(steps.get(loadStep) ?? []), logLatency]);
  const populated = [...steps].filter(([, values]) => values.length >= READINGS.perStep);
  return new Map(populated.map(([step, values]) => [step, median(values)]));
}

/** The median, over the drive's readings, of how much slower it is than its peers at the same load. */
function excessOver({ points, profile }: Member, peers: readonly Member[]): number | undefined {
  const usual = new Map(
    [...profile.keys()].map((step) => [step, upperMedian(peers.map((peer) => latencyAt(peer, step)))]),
  );
  const excesses = points.flatMap(({ loadStep, logLatency }) => {
    const expected = usual.get(loadStep);
    return expected === undefined ? [] : logLatency - expected;
  });
  return excesses.length >= READINGS.stride / 2 ? median(excesses) : undefined;
}

/** The higher of the two middle values, so a drive must be slower than most peers and not just one of two. */
function upperMedian(values: readonly number[]): number {
  return ascending(values)[values.length >> 1] ?? Number.NaN;
}

/**
 * A peer's log latency at a load step, extrapolated from the nearest step that it has seen. Latency may rise or fall in
 * proportion to load, so the slower case is assumed, which favours the drive being judged.
 */
function latencyAt({ profile }: Member, step: number): number {
  let [distance, logLatency] = [Number.POSITIVE_INFINITY, 0];
  for (const [otherStep, value] of profile) {
    if (Math.abs(otherStep - step) < distance) [distance, logLatency] = [Math.abs(otherStep - step), value];
  }
  return logLatency + distance * LOAD_STEP;
}
