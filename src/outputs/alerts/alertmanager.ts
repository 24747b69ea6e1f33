import { type Finding, URGENT_KINDS } from '../../model/finding.js';
import { DAY_MS, formatPercent, formatTime, MINUTE_MS } from '../../model/units.js';
import { adviceFor } from '../advice.js';
import type { Message } from './message.js';
import { requestJson } from './request.js';

/** An alert outlives a monitor that has died, since its end would read as a cure. A trial ends by itself. */
const LIFETIME_MS = { real: 30 * DAY_MS, test: 5 * MINUTE_MS };
const SILENCE_MS = 365 * DAY_MS;

interface Silence {
  id: string;
  createdBy: string;
  status: { state: string };
  matchers: { name: string; value: string }[];
}

/** Speaks Alertmanager's API v2. It sends its own reminders, so an acknowledgement becomes a silence there. */
export class Alertmanager {
  readonly #api: string;

  constructor(url: string) {
    this.#api = `${url.replace(/\/*(\/api\/v2(\/alerts)?\/?)?$/, '')}/api/v2`;
  }

  async send({ event, findings }: Pick<Message, 'event' | 'findings'>, signal: AbortSignal): Promise<void> {
    const nowMs = Date.now();
    const endsMs = event === 'resolved' ? nowMs : nowMs + LIFETIME_MS[event === 'test' ? 'test' : 'real'];
    const alerts = findings.map(({ id, kind, host, drive, file, summary, loss, onset, detected_at, diagnosis }) => ({
      labels: {
        alertname: event === 'test' ? 'SsdwatchTest' : 'SsdwatchFinding',
        severity: URGENT_KINDS.includes(kind) ? 'critical' : 'warning',
        ...{ id, kind, host, drive, file },
      },
      annotations: {
        summary,
        description: `Loss ${formatPercent(loss)}, since ${onset}. ${adviceFor(findings.filter((other) => other.drive === drive && other.kind === kind))}`,
        diagnosis: diagnosis?.summary,
      },
      startsAt: formatTime(Math.min(nowMs, Date.parse(detected_at ?? ''))),
      endsAt: formatTime(endsMs),
    }));
    await requestJson('POST', `${this.#api}/alerts`, alerts, signal);
  }

  /** Alertmanager forgets its alerts when it restarts, so those that stand are sent again and again. */
  async keepUp(standing: Finding[], acknowledged: readonly Finding[], signal: AbortSignal): Promise<void> {
    await this.send({ event: 'reminder', findings: standing }, signal);
    const silences: Silence[] = JSON.parse(await requestJson('GET', `${this.#api}/silences`, undefined, signal));
    for (const finding of standing) {
      const silence = silences.find(
        ({ createdBy, status, matchers }) =>
          createdBy === 'ssdwatch' && status.state !== 'expired' && matchers[0]?.value === finding.id,
      );
      if (acknowledged.includes(finding) && !silence) await this.#silence(finding, signal);
      if (!acknowledged.includes(finding) && silence) {
        await requestJson('DELETE', `${this.#api}/silence/${encodeURIComponent(silence.id)}`, undefined, signal);
      }
    }
  }

  async #silence({ id }: Finding, signal: AbortSignal): Promise<void> {
    const silence = {
      matchers: [{ name: 'id', value: id, isRegex: false }],
      startsAt: formatTime(Date.now()),
      endsAt: formatTime(Date.now() + SILENCE_MS),
      createdBy: 'ssdwatch',
      comment: 'Acknowledged with "ssdwatch alerts ack"; lifted if it gets much worse.',
    };
    await requestJson('POST', `${this.#api}/silences`, silence, signal);
  }
}
