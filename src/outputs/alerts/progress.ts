import type { Note } from '../../store/note.js';
import { noteNamed } from '../../store/note.js';
import type { FollowedStore } from '../../store/store.js';
import type { Destination } from './destinations.js';
import { type NotificationState, topicOf } from './policy.js';

/** How far one destination has been notified. It advances only when a message is accepted or permanently refused. */
export interface Progress extends NotificationState {
  /** Findings that resolved up to this revision need no message, unless they are in `told`. */
  revision: number;
  /** The findings that resolved after `revision` and whose resolution has been sent: the time of resolution, by id. */
  closed: Record<string, string | undefined>;
  setAside?: number;
  /** What went wrong with the latest message that will not be sent again. */
  complaint?: { text: string; atMs: number };
}

/** The destinations of the last settings that had any. */
const DESTINATIONS_NOTE = noteNamed<Known[]>('alert destinations');

type Known = Pick<Destination, 'id' | 'name'>;

export function progressNote(destinationId: string): Note<Progress> {
  return noteNamed(`alerts ${destinationId}`);
}

/**
 * Correcting an address, a format or a header gives a destination a new id. A new destination therefore takes over the
 * unsent messages of a destination of the same type that has left the settings. Call this before creating the alerters.
 */
export function handOverProgress(destinations: readonly Destination[], store: FollowedStore): void {
  if (destinations.length === 0) return;
  const before = store.note(DESTINATIONS_NOTE) ?? [];
  const gone = new Set(before.filter(({ id }) => !destinations.some((destination) => destination.id === id)));
  // A name consists of the type, the host or program, and the position in the settings. Whole names are matched first,
  // then their first two words, and then the type alone.
  for (const words of [Number.POSITIVE_INFINITY, 2, 1]) {
    const start = ({ name }: Known): string => name.split(' ').slice(0, words).join(' ');
    for (const destination of destinations.filter(({ id }) => !store.note(progressNote(id)))) {
      const predecessor = [...gone].find((known) => start(known) === start(destination));
      const progress = predecessor && store.note(progressNote(predecessor.id));
      if (!progress) continue;
      gone.delete(predecessor);
      store.setNote(progressNote(destination.id), owedEnds(progress, store));
    }
  }
  const now = destinations.map(({ id, name }) => ({ id, name }));
  if (JSON.stringify(now) !== JSON.stringify(before)) store.setNote(DESTINATIONS_NOTE, now);
}

/**
 * The progress that a new destination inherits: only the resolutions that are still to be sent. Other people may read
 * the new destination, so active findings are raised there afresh.
 */
function owedEnds({ revision, closed, told }: Progress, { findings }: FollowedStore): Progress {
  const active = new Set(findings.active().map(topicOf));
  const ended = Object.entries(told).filter(([id]) => {
    const finding = findings.get(id);
    return finding && !active.has(topicOf(finding));
  });
  return { revision, closed, told: Object.fromEntries(ended) };
}
