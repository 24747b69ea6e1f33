import { createHash } from 'node:crypto';
import type { Area } from '../../host/block-device.js';
import { type Place, placesIn } from '../../probe/ranges.js';
import { noteNamed } from '../../store/note.js';
import type { Context } from '../dependencies.js';

interface Stored {
  keyId: string;
  sizeBytes: number;
  places: Place[];
}

/** What is known of a device's places, kept through restarts. */
export class RangeMap {
  readonly places: Place[];
  readonly hashKey: Buffer;
  readonly #save: () => void;
  #saved: string;

  constructor(drive: string, area: Area, { store }: Context) {
    const note = noteNamed<Stored>(`ranges of ${drive} from ${area.startBytes}`);
    this.hashKey = Buffer.from(store.rangeKey());
    const keyId = createHash('sha256').update(this.hashKey).digest('hex').slice(0, 8);
    const stored = store.note(note);
    this.places = stored?.sizeBytes === area.sizeBytes ? stored.places : placesIn(area);
    // Under another key every place would seem to have been rewritten.
    if (stored?.keyId !== keyId) for (const place of this.places) place.prints = undefined;
    this.#saved = JSON.stringify(stored?.places);
    this.#save = (): void => store.setNote(note, { keyId, sizeBytes: area.sizeBytes, places: this.places });
  }

  save(): void {
    const text = JSON.stringify(this.places);
    if (text !== this.#saved) this.#save();
    this.#saved = text;
  }
}
