import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Reading } from '../model/reading.js';
import { isDamage } from './database.js';
import { noteNamed } from './note.js';
import { askRefreshState } from './refresh/state.js';
import { RETENTION_NOTES, retentionStep } from './retention.js';
import { StateFolder } from './state-folder.js';
import { DECISIONS_NOTE, databasePath, type Store } from './store.js';
import type { Batch, Contents, Inheritance, Known, Sync, Synced, WriterRequest } from './writer-protocol.js';

/** Whether a note describes the rows of one particular database, so that a replacement must not inherit it. */
const isOfRows = (note: string): boolean =>
  [DECISIONS_NOTE, ...Object.values(RETENTION_NOTES)].some((name) => name === note) || note.startsWith('last of ');

/** Does all of the daemon's work in the state folder, in a process of its own. */
export class Writer {
  #folder: StateFolder | undefined;
  /** The connection whose contents the daemon has been given, and its count of other processes' writes at the time. */
  #reported: { store: Store; dataVersion: number } | undefined;

  answer(request: WriterRequest): unknown {
    if (request.kind === 'sync') return this.#syncOrRelease(request);
    if (request.kind === 'close') return this.close();
    if (request.kind === 'refresh-progress')
      return askRefreshState(request.stateDir, ({ passes }) => passes.progress(Date.now()));
    if (request.kind === 'move-times')
      return askRefreshState(request.stateDir, ({ moves }) => moves.timesOf(request.drive, request.blocks));
    const store = this.#folder?.store;
    if (!store) throw new Error('the database is not open');
    switch (request.kind) {
      case 'checkpoint':
        return store.checkpoint();
      case 'readings':
        return store.readings.after(request.afterId);
      case 'rows':
        return store.rowsAfter(request.cursor, request.limit);
      case 'retention':
        return retentionStep(store, request.rules, request.nowMs);
      case 'space':
        return store.space();
    }
  }

  async close(): Promise<void> {
    await this.#folder?.close();
  }

  async #syncOrRelease(request: Sync): Promise<Synced> {
    this.#folder ??= new StateFolder(request.stateDir, request.known?.mountPoint);
    try {
      return await this.#sync(this.#folder, request);
    } catch (error) {
      this.#folder.releaseIfDead();
      if (isDamage(error) && error instanceof Error && !error.message.includes('aside'))
        error.message += '; restore the database, or move it aside';
      throw error;
    }
  }

  async #sync(folder: StateFolder, { known, batch, inheritance, rangeKey, isUrgent }: Sync): Promise<Synced> {
    const store = await folder.open(known !== undefined && !isUrgent);
    if (rangeKey) keepRangeKey(folder.dir, rangeKey);
    let outcome: Synced['outcome'] = 'written';
    if (known && this.#reported?.store !== store && !continues(store, known, batch?.readings ?? [])) {
      folder.isReplaced = true;
      folder.notice ??= `${databasePath(folder.dir)} is no longer the same database; the new one is in use`;
    }
    if (known && folder.isReplaced) {
      if (!inheritance) return { outcome: 'replaced', known, findings: [] };
      store.transaction(() => {
        inherit(store, known, inheritance);
        if (batch) write(store, known, { ...batch, checkpoint: undefined });
      });
      [folder.isReplaced, this.#reported] = [false, undefined];
    } else if (known && batch) {
      store.transaction(() => {
        if (store.decisions().length === known.decisions) write(store, known, batch);
        else outcome = 'stale';
      });
    }
    // The answer is read in one transaction, so that whatever other processes write meanwhile is all in the next
    // answer.
    const synced = store.atOneMoment((): Synced => {
      const [last, dataVersion] = [store.lastRows(), store.dataVersion()];
      const isNews = this.#reported?.store !== store || this.#reported.dataVersion !== dataVersion;
      const now = { last, decisions: store.decisions().length, mountPoint: folder.mountPoint };
      const changes = isNews
        ? { findings: store.findings.all(), contents: contentsOf(store, folder.dir) }
        : { findings: store.findings.changedAfter(known?.last.finding ?? 0, -1) };
      this.#reported = { store, dataVersion };
      return { outcome, known: now, notice: folder.notice, ...changes };
    });
    folder.notice = undefined;
    return synced;
  }
}

/** How many of a batch's readings are stored already, as when a writer died before it could say so. */
function countStored(store: Store, known: Known, readings: readonly Reading[]): number {
  const lastId = store.readings.lastId();
  const last = lastId > known.last.reading ? store.readings.after(lastId - 1, 1)[0]?.reading : undefined;
  const keys = ['time', 'drive', 'file', 'mode'] as const;
  return last ? readings.findLastIndex((reading) => keys.every((key) => reading[key] === last[key])) + 1 : 0;
}

/** Whether a database that has just been opened is the one that the daemon knew. */
function continues(store: Store, known: Known, readings: readonly Reading[]): boolean {
  const { reading, finding } = store.lastRows();
  return finding >= known.last.finding && (reading === known.last.reading || countStored(store, known, readings) > 0);
}

function write(
  store: Store,
  known: Known,
  { readings, findings, diagnoses, episodes, notes, checkpoint }: Batch,
): void {
  for (const reading of readings.slice(countStored(store, known, readings))) store.readings.add(reading);
  for (const { finding, changedMs } of findings) store.findings.save([finding], [], changedMs);
  for (const { id, diagnosis, changedMs } of diagnoses) store.findings.setDiagnosis(id, diagnosis, changedMs);
  store.findings.save([], episodes, 0);
  for (const [name, json] of notes) store.setNote(noteNamed(name), JSON.parse(json));
  if (checkpoint) store.setCheckpoint({ readingId: store.readings.lastId(), state: checkpoint });
}

/**
 * Copies the daemon's findings and notes, including the notification state, into a replacement database. Ids and
 * revisions continue from the old database, so that no output's cursor ends up ahead of them.
 */
function inherit(store: Store, { last }: Known, { findings, notes }: Inheritance): void {
  store.readings.skipTo(last.reading);
  store.findings.inherit(findings, last);
  for (const [name, json] of notes) if (!isOfRows(name)) store.setNote(noteNamed(name), JSON.parse(json));
}

function contentsOf(store: Store, stateDir: string): Contents {
  return {
    notes: store.allNotes(),
    drives: store.history.drives().map(({ drive }) => drive),
    lastReadingMs: store.readings.after(store.readings.lastId() - 1, 1)[0]?.reading.time,
    rangeKey: readRangeKey(stateDir),
  };
}

/** The fingerprint key has its own file, because other users may read the database and it gets copied. */
function rangeKeyPath(stateDir: string): string {
  return join(stateDir, 'range-key');
}

function readRangeKey(stateDir: string): Buffer | undefined {
  try {
    return readFileSync(rangeKeyPath(stateDir));
  } catch {
    return undefined;
  }
}

function keepRangeKey(stateDir: string, key: Uint8Array): void {
  try {
    if (!readRangeKey(stateDir)?.equals(key)) writeFileSync(rangeKeyPath(stateDir), key, { mode: 0o600, flush: true });
  } catch {
    // A failure is ignored, because the key is written again with the next batch.
  }
}
