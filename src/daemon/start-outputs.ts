import { pause } from '../host/clock.js';
import { causeOf, InputError } from '../model/errors.js';
import { isUrgent } from '../model/finding.js';
import type { Health } from '../model/health.js';
import { MINUTE_MS, SECOND_MS } from '../model/units.js';
import { Alerter } from '../outputs/alerts/alerter.js';
import { destinationsOf } from '../outputs/alerts/destinations.js';
import { handOverProgress } from '../outputs/alerts/progress.js';
import { Heartbeat } from '../outputs/heartbeat.js';
import { connect } from '../outputs/influx/client.js';
import { InfluxFollower } from '../outputs/influx/follower.js';
import type { Topic } from '../outputs/problems.js';
import { partTopic } from '../outputs/problems.js';
import { retryDelayMs } from '../outputs/retry.js';
import type { Status } from '../outputs/status.js';
import { clamp } from '../stats/summary.js';
import type { Server } from '../web/server.js';
import type { Context } from './context.js';

export interface Outputs {
  health(): Pick<Health, 'influxdb' | 'alerts'>;
  /** Call it once the last reading is stored. It makes one last, short try at delivering. */
  stop(): Promise<void>;
}

/** Something that follows the store and sends on what is new. */
interface Follower {
  topic: Topic;
  /** Describes a problem that retrying cannot mend, such as a message that was refused permanently. */
  complaint?(): string | undefined;
  catchUp(signal: AbortSignal, isLast: boolean): Promise<void>;
}

export const INFLUX_TOPIC = partTopic('InfluxDB');

export function alertsTopic(destination: string): Topic {
  return partTopic(`alerts to ${destination}`);
}

const POLL = { fastestMs: SECOND_MS / 2, slowestMs: 10 * SECOND_MS };
const LAST_TRY_MS = 3 * SECOND_MS;

/** Starts what the settings ask for. No output can delay a reading: each only follows the store. */
export async function startOutputs(context: Context, status: () => Status): Promise<Outputs> {
  const { settings, store, host, log, paceMs } = context;
  const server = await serve(context, status);
  const followers: Follower[] = [];
  let influx: InfluxFollower | undefined;
  if (settings.influxdb) {
    const write = await connect(settings.influxdb);
    const statusEveryMs = clamp(paceMs, SECOND_MS, MINUTE_MS);
    influx = new InfluxFollower({ settings: settings.influxdb, store, write, host, status, statusEveryMs, log });
    followers.push({ topic: INFLUX_TOPIC, catchUp: influx.catchUp.bind(influx) });
  }
  const alerters = startAlerters(context);
  for (const alerter of alerters) {
    const topic = alertsTopic(alerter.destination.name);
    followers.push({ topic, catchUp: alerter.catchUp.bind(alerter), complaint: () => alerter.complaint() });
  }
  if (settings.heartbeat) {
    const isWell = (): boolean =>
      store.findings.active().every((one) => one.kind !== 'monitor' || one.acknowledged || !isUrgent(one));
    const heartbeat = new Heartbeat(settings.heartbeat, isWell);
    followers.push({ topic: partTopic('the heartbeat'), catchUp: heartbeat.catchUp.bind(heartbeat) });
  }
  // The outputs do not stop on the daemon's signal, because a reading in progress at that moment is stored later.
  const [stopping, cutOff] = [new AbortController(), new AbortController()];
  const running = Promise.all(followers.map((follower) => follow(follower, context, stopping.signal, cutOff.signal)));
  return {
    health: () => ({ influxdb: influx?.health(), alerts: alerters.map((alerter) => alerter.health()) }),
    async stop(): Promise<void> {
      if (influx) await store.flush();
      stopping.abort();
      const timer = setTimeout(() => cutOff.abort(), LAST_TRY_MS);
      await running;
      clearTimeout(timer);
      await server?.close();
    },
  };
}

function startAlerters({ settings, store, host, paceMs, recorder }: Context): Alerter[] {
  const hasSuspects = (drive: string): boolean =>
    recorder.detectors.suspects(host, drive, Date.now() - 2 * paceMs).length > 0;
  const destinations = destinationsOf(settings);
  handOverProgress(destinations, store);
  return destinations.map((destination) => new Alerter(destination, store, { paceMs, hasSuspects }));
}

async function follow(follower: Follower, context: Context, stopping: AbortSignal, cutOff: AbortSignal): Promise<void> {
  const { problems, paceMs, publish } = context;
  const pollMs = clamp(paceMs / 4, POLL.fastestMs, POLL.slowestMs);
  let [failures, waitMs] = [0, POLL.fastestMs];
  for (let isLast = false; !isLast; ) {
    isLast = !(await pause(waitMs, stopping));
    try {
      await follower.catchUp(cutOff, isLast);
      const complaint = follower.complaint?.();
      if (complaint) problems.set(follower.topic, complaint);
      else problems.clear(follower.topic);
      if (failures > 0) publish();
      [failures, waitMs] = [0, pollMs];
    } catch (error) {
      problems.set(follower.topic, `${causeOf(error)}; nothing is lost, and it will be tried again`);
      waitMs = retryDelayMs(++failures, error);
    }
  }
}

/** Starts the HTTP server. If it cannot listen, that is reported as a problem and the daemon goes on reading. */
async function serve(context: Context, status: () => Status): Promise<Server | undefined> {
  const { settings, store, problems, log } = context;
  const { listen, token_file } = settings.http;
  if (listen === 'off') return undefined;
  const { startServer } = await import('../web/server.js');
  try {
    const server = await startServer({
      listen,
      tokenFile: token_file,
      stateDir: settings.state_dir,
      paceMs: context.paceMs,
      roundMs: context.roundMs,
      status,
      isStoring: () => !store.fault,
      isDiskStalled: () => store.writer.isSlow,
      findings: () => store.findings.all(),
    });
    log.info(`serving ${server.url}`);
    return server;
  } catch (error) {
    if (error instanceof InputError) throw error;
    problems.set(
      partTopic('HTTP'),
      `cannot listen on ${listen.host}:${listen.port} (${causeOf(error)}); change listen in [http]`,
    );
    return undefined;
  }
}
