import { createHash } from 'node:crypto';
import { basename } from 'node:path';
import type { AlertSettings } from '../../config/settings.js';
import { runProcess } from '../../host/process.js';
import type { FindingKind } from '../../model/finding.js';
import { SECOND_MS } from '../../model/units.js';
import { TIMED_OUT, withDeadline } from '../../probe/deadline.js';
import { Alertmanager } from './alertmanager.js';
import type { Message } from './message.js';
import { requestJson } from './request.js';

export interface Destination {
  /** The same for as long as the address or command is. */
  id: string;
  /** Safe to show: it has no path, password or argument. */
  name: string;
  kinds: readonly FindingKind[];
  send(message: Message, signal: AbortSignal): Promise<void>;
  keepUp?: Alertmanager['keepUp'];
}

const TIMEOUT_MS = 30 * SECOND_MS;

export function destinationsOf(alerts: readonly AlertSettings[]): Destination[] {
  const destinations = new Map<string, Destination>();
  for (const [index, settings] of alerts.entries()) {
    const { kinds, ...target } = settings;
    const id = createHash('sha256').update(JSON.stringify(target)).digest('hex').slice(0, 12);
    const transport = transportOf(settings);
    const name = alerts.length > 1 ? `${transport.name} (${index + 1})` : transport.name;
    // One that is listed twice gets each message once.
    destinations.set(id, { ...transport, id, name, kinds: [...kinds, ...(destinations.get(id)?.kinds ?? [])] });
  }
  return [...destinations.values()];
}

function transportOf({ webhook, alertmanager, command = [] }: AlertSettings): Omit<Destination, 'id' | 'kinds'> {
  if (webhook) {
    return {
      name: `webhook ${new URL(webhook).host}`,
      send: (message, stop) => inTime(stop, (signal) => requestJson('POST', webhook, message, signal)),
    };
  }
  if (alertmanager) {
    const api = new Alertmanager(alertmanager);
    return {
      name: `Alertmanager ${new URL(alertmanager).host}`,
      send: (message, stop) => inTime(stop, (signal) => api.send(message, signal)),
      keepUp: (standing, acknowledged, stop) => inTime(stop, (signal) => api.keepUp(standing, acknowledged, signal)),
    };
  }
  const [program = '', ...args] = command;
  const run = async (message: Message, signal: AbortSignal): Promise<void> => {
    const { failure } = await runProcess(program, args, { input: `${JSON.stringify(message)}\n`, signal });
    if (failure) throw new Error(failure);
  };
  return {
    name: `command ${basename(program)}`,
    send: (message, stop) => inTime(stop, (signal) => run(message, signal)),
  };
}

async function inTime(stop: AbortSignal, work: (signal: AbortSignal) => Promise<unknown>): Promise<void> {
  if ((await withDeadline(TIMEOUT_MS, stop, work).outcome) === TIMED_OUT) throw new Error('no reply in time');
}
