import { createHash, randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Area } from '../../host/block-device.js';
import { type Place, placesIn } from '../../probe/ranges.js';
import type { Context } from '../dependencies.js';

interface Stored {
  keyId: string;
  sizeBytes: number;
  places: Place[];
}

const KEY_BYTES = 32;
const unsavedKey = randomBytes(KEY_BYTES);

/** The key lies apart from the database, which others may read and which gets copied. */
function hashKeyIn(stateDir: string): Buffer {
  const path = join(stateDir, 'range-key');
  try {
    const key = readFileSync(path);
    if (key.length === KEY_BYTES) return key;
  } catch {
    // It is made below.
  }
  try {
    writeFileSync(path, unsavedKey, { mode: 0o600, flush: true });
  } catch {
    // On a full disk it serves until the next start.
  }
  return unsavedKey;
}

/** What is known of a device's places, kept through restarts. */
export class RangeMap {
  readonly places: Place[];
  readonly hashKey: Buffer;
  readonly #save: () => void;
  #saved: string;

  constructor(drive: string, area: Area, { store, settings }: Context) {
    const note = `ranges of ${drive} from ${area.startBytes}`;
    this.hashKey = hashKeyIn(settings.state_dir);
    const keyId = createHash('sha256').update(this.hashKey).digest('hex').slice(0, 8);
    const stored = store.note<Stored>(note);
    this.places = stored?.sizeBytes === area.sizeBytes ? stored.places : placesIn(area);
    // Under another key every place would seem to have been rewritten.
    if (stored?.keyId !== keyId) for (const place of this.places) place.prints = undefined;
    this.#saved = JSON.stringify(stored?.places);
    this.#save = (): void =>
      store.keepNote(note, { keyId, sizeBytes: area.sizeBytes, places: this.places } satisfies Stored);
  }

  save(): void {
    const text = JSON.stringify(this.places);
    if (text !== this.#saved) this.#save();
    this.#saved = text;
  }
}
