import { get } from 'node:http';
import { json } from 'node:stream/consumers';
import type { Settings } from '../config/settings.js';
import { Helper } from '../host/helper.js';
import { SECOND_MS } from '../model/units.js';
import type { Status } from '../outputs/status.js';

// Access to the state folder that cannot hang, for the commands that an operator needs most when the state disk hangs
// or has failed.

export type StateRequest = { stateDir: string } & ({ kind: 'status' } | { kind: 'request-trial'; requestedMs: number });

const ENTRY = new URL('./state-requests-entry.js', import.meta.url);
const API_WAIT_MS = 1.5 * SECOND_MS;
const LOOPBACK_OF: Record<string, string> = { '0.0.0.0': '127.0.0.1', '::': '::1' };

/** Runs the request in another process, which is abandoned if the disk has not answered within `waitMs`. */
export async function askStateFolder<Result>(request: StateRequest, waitMs: number): Promise<Result> {
  const helper = new Helper<StateRequest>(ENTRY);
  const timer = setTimeout(() => helper.kill(`the disk of ${request.stateDir} does not answer`), waitMs);
  try {
    return await helper.ask<Result>(request);
  } finally {
    clearTimeout(timer);
    helper.dismiss();
  }
}

/** Throws if the store cannot be read, or its disk has not answered within `waitMs`. */
export async function currentStatus(settings: Settings, waitMs: number): Promise<Status> {
  return (await unstoredStatus(settings)) ?? askStateFolder({ kind: 'status', stateDir: settings.state_dir }, waitMs);
}

/**
 * Fetches the status over HTTP from the daemon of this state folder, if that daemon reports that it cannot write to its
 * store. No token is sent, since another program may be listening on the port.
 */
export async function unstoredStatus({ state_dir, http: { listen } }: Settings): Promise<Status | undefined> {
  if (listen === 'off') return undefined;
  const address = { host: LOOPBACK_OF[listen.host] ?? listen.host, port: listen.port };
  const signal = AbortSignal.timeout(API_WAIT_MS);
  const ask = (path: string): Promise<unknown> =>
    new Promise((resolve, reject) =>
      get({ ...address, path, signal }, (reply) => resolve(json(reply))).on('error', reject),
    );
  try {
    const health = (await ask('/healthz')) as { ok?: boolean; state_dir?: string };
    if (health.ok !== false || health.state_dir !== state_dir) return undefined;
    const status = (await ask('/api/v1/status')) as Status;
    return status.health.problems.length > 0 ? status : undefined;
  } catch {
    return undefined;
  }
}
