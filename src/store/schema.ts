/** "SSDW", which tells this database from any other program's. */
export const APPLICATION_ID = 0x53534457;

/** Each entry takes the database one format version up. A released entry is never edited. */
export const MIGRATIONS: readonly string[] = [
  `
  -- The columns that stay the same over many readings, as JSON, stored once.
  CREATE TABLE contexts (id INTEGER PRIMARY KEY, json TEXT NOT NULL UNIQUE);
  CREATE INDEX contexts_by_drive ON contexts (json ->> 'drive');

  -- Ids are never reused, because cursors point at them.
  CREATE TABLE readings (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    time INTEGER NOT NULL,
    context_id INTEGER NOT NULL REFERENCES contexts,
    throughput_mb_per_s REAL, latency_p50_us REAL, latency_p99_us REAL, latency_mean_us REAL,
    foreign_bytes INTEGER, drive_written_bytes INTEGER, temperature_c REAL, bytes INTEGER,
    wall_throughput_mb_per_s REAL, requests_in_flight REAL, request_size_bytes INTEGER, overlap_imbalance_us REAL,
    dynamic_layout_score REAL, extents INTEGER, extent_start_loss REAL, recovery_requests INTEGER,
    baseline_mb_per_s REAL, flags TEXT, error TEXT, latency_histogram TEXT, region_latencies_us TEXT,
    extent_start_histogram TEXT
  );

  -- It holds all that a timeline needs, since one drive's readings lie scattered among the others'.
  CREATE INDEX readings_by_context
  ON readings (context_id, time, throughput_mb_per_s, latency_p99_us, temperature_c, flags);

  CREATE TABLE rollups (
    context_id INTEGER NOT NULL REFERENCES contexts, hour INTEGER NOT NULL, readings INTEGER NOT NULL,
    throughput_sum REAL, throughput_min REAL, latencies INTEGER, latency_sum REAL, latency_p99_max REAL,
    temperature_max REAL,
    PRIMARY KEY (hour, context_id)
  ) WITHOUT ROWID;

  CREATE TABLE findings (
    id TEXT PRIMARY KEY,
    revision INTEGER NOT NULL UNIQUE,
    changed_ms INTEGER NOT NULL,
    status TEXT NOT NULL,
    json TEXT NOT NULL,
    diagnosis TEXT
  );

  CREATE TABLE episodes (
    host TEXT NOT NULL, drive TEXT NOT NULL, start_ms INTEGER NOT NULL, duration_ms REAL NOT NULL, loss REAL NOT NULL,
    UNIQUE (host, drive, start_ms)
  );

  -- A cache: it can be rebuilt from the readings.
  CREATE TABLE detector_state (version INTEGER NOT NULL, reading_id INTEGER NOT NULL, state BLOB NOT NULL);

  -- Small JSON documents by name: the daemon's view of the host, and each output's place in the history.
  CREATE TABLE notes (name TEXT PRIMARY KEY, json TEXT NOT NULL);
  `,
  `
  ALTER TABLE readings ADD COLUMN round TEXT;
  ALTER TABLE readings ADD COLUMN latency_p10_us REAL;
  ALTER TABLE readings ADD COLUMN latency_ratio REAL;
  `,
  'ALTER TABLE readings ADD COLUMN latency_confirmed_us REAL;',
  `
  ALTER TABLE readings ADD COLUMN data_bytes INTEGER;
  ALTER TABLE readings ADD COLUMN slow_share REAL;
  ALTER TABLE readings ADD COLUMN survey_samples TEXT;
  `,
];
