import { printable } from '../../formats/text.js';
import type { Finding } from '../../model/finding.js';
import { DAY_MS, formatTime, MINUTE_MS, SECOND_MS } from '../../model/units.js';
import { summaryOf } from '../impact.js';
import { type HttpRequest, request } from '../request.js';
import { DeliveryError } from '../retry.js';
import { type Message, type Style, textOf } from './message.js';

/**
 * How long Alertmanager keeps an alert that is not renewed. A real one lasts long, because its expiry after the monitor
 * has died would look like a recovery. A test alert expires soon.
 */
const LIFETIME_MS = { real: 30 * DAY_MS, test: 5 * MINUTE_MS };
/** A silence is renewed when it has less than this left. If the monitor dies, the silence expires as its alert does. */
const RENEW_SILENCE_WITHIN_MS = LIFETIME_MS.real / 2;
/**
 * Alertmanager ignores an end that is in its future by as little as a millisecond, so an end is dated this much
 * earlier.
 */
const END_MARGIN_MS = 5 * SECOND_MS;
/** The HTTP statuses of temporary failures, after which the same request may succeed. */
const PASSING_STATUSES = [408, 429, 500, 502, 503, 504];
const PLAIN: Style = { quote: printable, maxBytes: 16_000 };
const FINDING_ALERT = 'SsdwatchFinding';

interface Alert {
  labels: Record<string, string>;
  annotations: Record<string, string>;
  startsAt: string;
  /** When it was last posted, by Alertmanager's clock. */
  updatedAt: string;
}

interface Silence {
  id: string;
  createdBy: string;
  startsAt: string;
  endsAt: string;
  status: { state: string };
  matchers: { name: string; value: string }[];
}

/**
 * A client for Alertmanager's API v2. Alertmanager sends its own reminders, so an acknowledgement becomes a silence
 * there. It judges start and end times by its own clock, so they are computed from that clock and not from this host's.
 */
export class Alertmanager {
  readonly #api: string;
  readonly #credentials: () => Pick<HttpRequest, 'headers' | 'secrets'>;
  /** The ids and severities of the active findings when `keepUp` last looked for leftover alerts. */
  #tidiedFor: string | undefined;

  constructor(url: string, credentials: () => Pick<HttpRequest, 'headers' | 'secrets'>) {
    this.#api = `${url.replace(/\/*(\/api\/v2(\/alerts)?\/?)?$/, '')}/api/v2`;
    this.#credentials = credentials;
  }

  async send({ event, findings, standing }: Message, signal: AbortSignal): Promise<void> {
    const nowMs = await this.#serverTimeMs(signal);
    const endsMs =
      event === 'resolved' ? nowMs - END_MARGIN_MS : nowMs + LIFETIME_MS[event === 'test' ? 'test' : 'real'];
    const alerts = findings.map((finding) => {
      const { id, kind, host, drive, file, detected_at, diagnosis } = finding;
      const onDrive = (standing ?? findings).filter((other) => other.drive === drive);
      return {
        labels: {
          alertname: event === 'test' ? 'SsdwatchTest' : FINDING_ALERT,
          severity: finding.severity,
          ...{ id, kind, host, drive: drive ?? undefined, file },
        },
        annotations: {
          summary: summaryOf(finding),
          label: finding.label,
          recovering: finding.recovering && 'true',
          description: textOf(
            { event: event === 'reminder' ? 'raised' : event, findings: [finding], standing: onDrive },
            PLAIN,
          ),
          diagnosis: diagnosis?.summary,
        },
        startsAt: formatTime(Math.min(nowMs, endsMs, Date.parse(detected_at ?? ''))),
        endsAt: formatTime(endsMs),
      };
    });
    // A silence would suppress the notice of resolution too, so it is lifted first. If that fails, `keepUp` retries it.
    const hasEnded = (id: string): boolean => findings.some((finding) => finding.id === id);
    if (event === 'resolved') await this.#matchSilences([], hasEnded, signal).catch(() => undefined);
    await this.#request('POST', 'alerts', alerts, signal);
    if (event === 'resolved') await this.#endLeftovers(({ id = '' }) => hasEnded(id), signal);
  }

  /**
   * Posts the active alerts again, since Alertmanager forgets them when it restarts. Also updates the silences and ends
   * outdated alerts.
   */
  async keepUp(standing: Finding[], isOver: (id: string) => boolean, signal: AbortSignal): Promise<void> {
    if (standing.length > 0) await this.send({ event: 'reminder', findings: standing }, signal);
    await this.#matchSilences(standing, isOver, signal);
    const subject = standing.map(({ id, severity }) => `${id} ${severity}`).join();
    // Alertmanager identifies an alert by its labels, so a change of severity leaves the former alert active.
    const isOutdated = ({ id = '', severity }: Alert['labels']): boolean =>
      isOver(id) || standing.some((finding) => finding.id === id && finding.severity !== severity);
    if (subject !== this.#tidiedFor) await this.#endLeftovers(isOutdated, signal);
    this.#tidiedFor = subject;
  }

  /** Alertmanager's time, from the `Date` header of any reply, even an error. Falls back on this host's time. */
  async #serverTimeMs(signal: AbortSignal): Promise<number> {
    let serverMs: number | undefined;
    const onServerTime = (timeMs: number): void => {
      serverMs = timeMs;
    };
    await request({ method: 'GET', url: `${this.#api}/status`, onServerTime, ...this.#credentials() }, signal).catch(
      () => undefined,
    );
    return serverMs ?? Date.now();
  }

  /**
   * Ends the alerts that are still active although their findings are over. That happens if the `Date` header came from
   * a proxy whose clock is ahead, if a label changed while the finding was active, or if an older ssdwatch sent the
   * end.
   */
  async #endLeftovers(isOver: (labels: Alert['labels']) => boolean, signal: AbortSignal): Promise<void> {
    const filter = encodeURIComponent(`alertname="${FINDING_ALERT}"`);
    const reply = await this.#request('GET', `alerts?filter=${filter}`, undefined, signal).catch(ignoreIfBarred);
    const active: Alert[] = reply?.startsWith('[') ? JSON.parse(reply) : [];
    const ends = active
      .filter(({ labels }) => isOver(labels))
      .map(({ labels, annotations, startsAt, updatedAt }) => {
        const endsMs = Date.parse(updatedAt) - END_MARGIN_MS;
        const startsMs = Math.min(Date.parse(startsAt), endsMs);
        return { labels, annotations, startsAt: formatTime(startsMs), endsAt: formatTime(endsMs) };
      });
    if (ends.length > 0) await this.#request('POST', 'alerts', ends, signal);
  }

  /**
   * Creates or renews a silence for each acknowledged finding, and deletes those that no longer apply. Other hosts have
   * silences there too, so only the silences of this host's findings are touched.
   */
  async #matchSilences(
    standing: readonly Finding[],
    isOver: (id: string) => boolean,
    signal: AbortSignal,
  ): Promise<void> {
    const all: Silence[] = JSON.parse(await this.#request('GET', 'silences', undefined, signal));
    const silences = all.filter(({ createdBy, status }) => createdBy === 'ssdwatch' && status.state !== 'expired');
    for (const { id, matchers } of silences) {
      const findingId = matchers[0]?.value ?? '';
      if (isOver(findingId) || standing.some((finding) => finding.id === findingId && !finding.acknowledged))
        await this.#request('DELETE', `silence/${encodeURIComponent(id)}`, undefined, signal);
    }
    let nowMs: number | undefined;
    for (const { id } of standing.filter(({ acknowledged }) => acknowledged)) {
      const old = silences.find(({ matchers }) => matchers[0]?.value === id);
      nowMs ??= await this.#serverTimeMs(signal);
      const isInForce = old?.status.state === 'active';
      if (isInForce && Date.parse(old.endsAt) - nowMs > RENEW_SILENCE_WITHIN_MS) continue;
      const silence = {
        id: old?.id,
        matchers: [{ name: 'id', value: id, isRegex: false }],
        // Alertmanager takes a start in its past to mean now.
        startsAt: isInForce ? old.startsAt : formatTime(nowMs - DAY_MS),
        endsAt: formatTime(nowMs + LIFETIME_MS.real),
        createdBy: 'ssdwatch',
        comment: 'Acknowledged with "ssdwatch alerts ack"; lifted if it ends or gets much worse.',
      };
      await this.#request('POST', 'silences', silence, signal);
    }
  }

  #request(
    method: HttpRequest['method'],
    path: string,
    body: object | undefined,
    signal: AbortSignal,
  ): Promise<string> {
    return request({ method, url: `${this.#api}/${path}`, body, ...this.#credentials() }, signal);
  }
}

/** Ignores a permanent HTTP refusal, because a proxy may allow only the posting of alerts, which must still work. */
function ignoreIfBarred(error: unknown): undefined {
  if (error instanceof DeliveryError && error.status !== undefined && !PASSING_STATUSES.includes(error.status))
    return undefined;
  throw error;
}
