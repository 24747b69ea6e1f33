import { type Finding, severityOf } from '../../model/finding.js';
import { DAY_MS, formatPercent, formatTime, MINUTE_MS } from '../../model/units.js';
import { adviceFor } from '../advice.js';
import { type HttpRequest, request } from '../request.js';
import type { Message } from './message.js';

/** An alert outlives a monitor that has died, since its end would read as a cure. A trial ends by itself. */
const LIFETIME_MS = { real: 30 * DAY_MS, test: 5 * MINUTE_MS };
/** A silence is renewed while its finding stands, so one that a dead monitor leaves behind ends with its alert. */
const RENEW_SILENCE_WITHIN_MS = LIFETIME_MS.real / 2;

interface Silence {
  id: string;
  createdBy: string;
  startsAt: string;
  endsAt: string;
  status: { state: string };
  matchers: { name: string; value: string }[];
}

/** Speaks Alertmanager's API v2. It sends its own reminders, so an acknowledgement becomes a silence there. */
export class Alertmanager {
  readonly #api: string;
  readonly #credentials: () => Pick<HttpRequest, 'headers' | 'secrets'>;

  constructor(url: string, credentials: () => Pick<HttpRequest, 'headers' | 'secrets'>) {
    this.#api = `${url.replace(/\/*(\/api\/v2(\/alerts)?\/?)?$/, '')}/api/v2`;
    this.#credentials = credentials;
  }

  async send({ event, findings }: Message, signal: AbortSignal): Promise<void> {
    const nowMs = Date.now();
    const endsMs = event === 'resolved' ? nowMs : nowMs + LIFETIME_MS[event === 'test' ? 'test' : 'real'];
    const alerts = findings.map((finding) => {
      const { id, kind, host, drive, file, summary, loss, onset, detected_at, diagnosis } = finding;
      const advice = adviceFor(findings.filter((other) => other.drive === drive && other.kind === kind));
      return {
        labels: {
          alertname: event === 'test' ? 'SsdwatchTest' : 'SsdwatchFinding',
          severity: severityOf(finding),
          ...{ id, kind, host, drive: drive ?? undefined, file },
        },
        annotations: {
          summary,
          label: finding.label,
          description: `${kind === 'monitor' ? 'Since' : `Loss ${formatPercent(loss)}, since`} ${onset}. ${advice}`,
          diagnosis: diagnosis?.summary,
        },
        startsAt: formatTime(Math.min(nowMs, Date.parse(detected_at ?? ''))),
        endsAt: formatTime(endsMs),
      };
    });
    // A silence would keep the end from being told too. One that cannot be lifted now is left to `keepUp`.
    const hasEnded = (id: string): boolean => findings.some((finding) => finding.id === id);
    if (event === 'resolved') await this.#matchSilences([], hasEnded, signal).catch(() => undefined);
    await this.#request('POST', 'alerts', alerts, signal);
  }

  /** Alertmanager forgets its alerts when it restarts, so those that stand are sent again and again. */
  async keepUp(standing: Finding[], isOver: (id: string) => boolean, signal: AbortSignal): Promise<void> {
    if (standing.length > 0) await this.send({ event: 'reminder', findings: standing }, signal);
    await this.#matchSilences(standing, isOver, signal);
  }

  /** Other hosts' silences are there too, so only those of known findings are touched. */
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
    for (const { id } of standing.filter(({ acknowledged }) => acknowledged)) {
      const old = silences.find(({ matchers }) => matchers[0]?.value === id);
      if (old && Date.parse(old.endsAt) - Date.now() > RENEW_SILENCE_WITHIN_MS) continue;
      const silence = {
        id: old?.id,
        matchers: [{ name: 'id', value: id, isRegex: false }],
        startsAt: old?.startsAt ?? formatTime(Date.now()),
        endsAt: formatTime(Date.now() + LIFETIME_MS.real),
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
