import { Detectors } from '../../dist/detect/detectors.js';
import { SNAPSHOT_NOTE, statusOf } from '../../dist/outputs/status.js';
import { startServer } from '../../dist/web/server.js';
import { snapshotOf } from '../simulator/showcase.js';
import { storeHistory } from './history.js';

/** The daemon's own server over a simulated history. */
export async function serveHistory(stateDir, readings, refreshes = []) {
  const store = storeHistory(stateDir, readings);
  const snapshot = snapshotOf(readings.filter(({ mode }) => mode !== 'survey'));
  const detectors = new Detectors(store.checkpoint().state);
  for (const drive of snapshot.drives) drive.data = detectors.dataOn(drive).data;
  store.setNote(SNAPSHOT_NOTE, snapshot);
  const serve = (tokenFile) =>
    startServer({
      tokenFile,
      listen: { host: '127.0.0.1', port: 0 },
      stateDir,
      paceMs: 3_600_000,
      roundMs: 6 * 3_600_000,
      status: () => statusOf(snapshot, store, refreshes),
      isStoring: () => true,
      isDiskStalled: () => false,
    });
  const server = await serve();
  return { store, url: server.url, withTokenFile: serve, close: () => server.close().then(() => store.close()) };
}
