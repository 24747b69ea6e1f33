import type { Logger } from 'pino';
import type { Health } from '../model/health.js';
import { plural } from '../model/units.js';
import { LiveStore } from '../store/live-store.js';
import { Incidents } from './incidents.js';
import type { SelfCheckState } from './maintenance/monitor-findings.js';
import { Recorder } from './recorder.js';

interface OpenState {
  store: LiveStore;
  recorder: Recorder;
}

/** The state that survives a reload, so that a reload neither waits for the state disk nor loses unsaved data. */
export class DaemonState {
  readonly incidents: Incidents;
  readonly selfCheck: SelfCheckState = { pending: new Map() };
  run: Health['run'];
  readonly #log: Logger;
  #open: OpenState | undefined;
  #lastDir: string | undefined;

  constructor(log: Logger) {
    this.#log = log;
    this.incidents = new Incidents(log);
  }

  /** Throws if the folder cannot be used. Undefined if `stop` aborted while it waited for the disk. */
  async use(stateDir: string, stop: AbortSignal): Promise<OpenState | undefined> {
    const former = this.#open?.store;
    if (former?.stateDir === stateDir) return this.#open;
    await former?.flush();
    if (former?.fault) {
      former.moveTo(stateDir);
      return this.#open;
    }
    await this.close();
    if (stop.aborted) return undefined;
    const [store, giveUp] = [new LiveStore(stateDir), new AbortController()];
    stop.addEventListener('abort', () => giveUp.abort());
    // If a reload has named a new state folder that hangs, give up so that the old settings return. Otherwise there is
    // nothing to fall back on, so keep waiting.
    const onHang = (): void =>
      (this.#lastDir ?? stateDir) === stateDir
        ? this.#log.warn(`waiting for the disk of ${stateDir}, which does not answer`)
        : giveUp.abort();
    store.once('fault', onHang);
    try {
      await store.open(giveUp.signal);
    } catch (error) {
      await store.close();
      if (stop.aborted) return undefined;
      throw error;
    }
    store.off('fault', onHang).on('notice', (text) => this.incidents.databaseReplaced(text));
    this.#open = { store, recorder: new Recorder(store, this.#log) };
    this.#lastDir = stateDir;
    await this.#open.recorder.start();
    return this.#open;
  }

  async close(): Promise<void> {
    if (!this.#open) return;
    const { store, recorder } = this.#open;
    this.#open = undefined;
    recorder.close();
    await store.close();
    const { count } = store.backlog;
    if (count > 0)
      this.#log.error(`${plural(count, 'reading')} could not be stored (${store.fault ?? 'it is locked'})`);
  }
}
