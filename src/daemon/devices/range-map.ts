import { createHash } from 'node:crypto';
import type { Area } from '../../host/block-device.js';
import { type DeviceRange, rangesIn } from '../../probe/ranges.js';
import { noteNamed } from '../../store/note.js';
import type { Context } from '../context.js';

/** The stored form of the map. Released versions wrote `places` for ranges and `prints` for fingerprints. */
interface Stored {
  keyId: string;
  sizeBytes: number;
  places: (Omit<DeviceRange, 'fingerprints'> & { prints?: number[] })[];
}

/** What is known of a device's ranges, kept through restarts. */
export class RangeMap {
  readonly ranges: DeviceRange[];
  readonly hashKey: Buffer;
  readonly #save: () => void;
  #saved: string;

  constructor(drive: string, area: Area, { store }: Context) {
    const note = noteNamed<Stored>(`ranges of ${drive} from ${area.startBytes}`);
    this.hashKey = Buffer.from(store.rangeKey());
    const keyId = createHash('sha256').update(this.hashKey).digest('hex').slice(0, 8);
    const stored = store.note(note);
    // Fingerprints that were made with another hash key are dropped, or every range would seem to have been rewritten.
    const known = stored?.places.map(({ prints, ...range }) => ({
      ...range,
      fingerprints: stored.keyId === keyId ? prints : undefined,
    }));
    this.ranges = known && stored?.sizeBytes === area.sizeBytes ? known : rangesIn(area);
    this.#saved = JSON.stringify(known);
    this.#save = (): void => {
      const places = this.ranges.map(({ fingerprints, ...range }) => ({ ...range, prints: fingerprints }));
      store.setNote(note, { keyId, sizeBytes: area.sizeBytes, places });
    };
  }

  save(): void {
    const text = JSON.stringify(this.ranges);
    if (text !== this.#saved) this.#save();
    this.#saved = text;
  }
}
