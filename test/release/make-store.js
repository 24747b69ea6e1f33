// Writes the database through the released build's own recorder, detectors and followers.
import { readFileSync } from 'node:fs';
import { inFolder } from './build.js';
import { HOST, RECORDED_URL } from './fixture.js';
import { simulate } from './simulate.js';

const QUIET = { debug() {}, info() {}, warn() {} };
const DIAGNOSIS = {
  cause: 'aged-data',
  summary: 'A fresh copy reads 67% faster.',
  remedies: [{ name: 'rewrite', gain: 0.67, gain_low: 0.6, gain_high: 0.74, how: 'Rewrite the file.' }],
};

/** `steps` is a fixture's `store-steps.js`, which holds what differs between the releases. */
export async function makeStore(build, steps) {
  const load = (path) => import(`${build}/${path}`);
  const { Store } = await load('dist/store/store.js');
  const { Recorder } = await load('dist/daemon/recorder.js');
  const { Problems } = await load('dist/outputs/problems.js');
  const { InfluxFollower } = await load('dist/outputs/influx/follower.js');
  const { Alerter } = await load('dist/outputs/alerts/alerter.js');
  const { destinationsOf } = await load('dist/outputs/alerts/destinations.js');
  const { SNAPSHOT_NOTE, storedStatus } = await load('dist/outputs/status.js');
  const { URGENT_KINDS } = await load('dist/model/finding.js');
  const { snapshotOf } = await load('test/simulator/showcase.js');
  const { readings, outageMs, rolledUpMs } = await simulate(load, await steps.moreReadings?.(load));

  return inFolder(async (dir) => {
    const realNow = Date.now;
    let nowMs = 0;
    Date.now = () => nowMs;
    const store = Store.forWriting(dir);
    const recorder = new Recorder(store, new Problems(QUIET), QUIET, (drive) => steps.LABELS?.[drive]);
    const record = (some) =>
      store.transaction(() => {
        for (const reading of some) {
          nowMs = reading.time;
          recorder.record(reading);
        }
      });
    const influx = new InfluxFollower({
      ...{ settings: { url: RECORDED_URL }, store, host: HOST, statusEveryMs: 1, log: QUIET },
      status: () => storedStatus(undefined, true),
      write: async () => {},
    });
    const [webhook] = destinationsOf(steps.alertSettings({ webhook: `${RECORDED_URL}/hook`, kinds: URGENT_KINDS }));
    const alerter = new Alerter({ ...webhook, send: async () => {} }, store);
    const permanent = (name) =>
      store.findings.active().find(({ kind, file }) => kind === 'permanent' && file === `/srv/ssd/ssdwatch/${name}`);

    record(readings.filter(({ time }) => time < outageMs));
    const acknowledged = permanent('aging-1');
    store.findings.setDiagnosis(acknowledged.id, DIAGNOSIS, nowMs);
    await steps.beforeOutage?.({ load, store, recorder });
    for (const follower of [influx, alerter]) await follower.catchUp(new AbortController().signal, true);
    await steps.acknowledge({ load, store }, acknowledged);
    record(readings.filter(({ time }) => time >= outageMs));
    store.findings.setDiagnosis(permanent('aging-3').id, DIAGNOSIS, nowMs);
    await steps.afterOutage?.({ load, store, recorder });
    recorder.close();

    // As if the 100,000 readings that are always kept had followed.
    store.setNote('rolled up to', steps.rollUp(store, rolledUpMs));
    const snapshot = snapshotOf(
      readings.filter(({ drive, file }) => file?.startsWith('/') && drive !== steps.FORGOTTEN),
    );
    const [started_at, updated_at] = [readings[0].time, nowMs].map((ms) => new Date(ms).toISOString());
    Object.assign(snapshot.health, { running: false, started_at, updated_at, last_reading_at: updated_at });
    for (const drive of snapshot.drives) Object.assign(drive, { temperature_c: 36, wear_percent: 3, media_errors: 0 });
    steps.completeSnapshot?.(snapshot);
    store.setNote(SNAPSHOT_NOTE, snapshot);
    store.closeAtRest();
    Date.now = realNow;
    return readFileSync(`${dir}/ssdwatch.db`);
  });
}
