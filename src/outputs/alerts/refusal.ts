// Works out why a receiver refused a message. HTTP 400 can mean either a bad message or a wrong key, and a message may
// be given up only in the first case.
import { DeliveryError } from '../retry.js';
import type { Destination } from './destinations.js';
import type { Message } from './message.js';

/** A refused message is tried at each of these lengths. */
const SHORTER_BYTES = [1500, 600, 200];
const REFUSING_STATUSES = [400, 403, 413, 422];
/** A 403 is blamed on the settings. It may come from a content filter, but more often means a wrong token. */
const FORBIDDEN = 403;
/**
 * Matches replies that blame the destination's settings, such as PagerDuty's "Invalid routing key", Teams'
 * "WorkflowTriggerIsNotEnabled", Google's "API key not valid", Slack's "user_not_found", Discord's "Webhooks posted to
 * forum channels must have a thread_name", and Amazon SES's "Email address is not verified". A false match only means
 * that the message is retried for longer.
 */
const BLAMES_SETTINGS =
  /(routing|integration|service|api|invalid).?key|token|auth|credential|signature|permission|not.?(enabled|verified|found)|disabled|channel|sender|mailbox|quota/i;
/** Matches replies that blame the message itself. A command does that by exiting with 65 (`EX_DATAERR`). */
const BLAMES_MESSAGE = /^HTTP 413|too.(long|large|big)|spam|invalid_payload| exited with 65\b/i;

/** The receiver refused the message at every length. `blames` is undefined if its last reply does not say why. */
export class Refusal extends DeliveryError {
  readonly blames: 'settings' | 'message' | undefined;

  constructor(reply: DeliveryError, blames: Refusal['blames']) {
    const remedy = blames === 'settings' ? ' (check the settings of this destination)' : '';
    super(reply.message + remedy, reply.status, reply.retryAfter);
    this.blames = blames;
  }
}

/** Returns a complaint if the message reached only some of its recipients. */
export async function sendOrShorten(
  destination: Destination,
  message: Message,
  signal: AbortSignal,
): Promise<string | undefined> {
  for (let shortened = 0; ; shortened++) {
    try {
      return await destination.send(message, signal, SHORTER_BYTES[shortened - 1]);
    } catch (error) {
      if (!(error instanceof DeliveryError) || !REFUSING_STATUSES.includes(error.status ?? 0)) throw error;
      if (shortened === SHORTER_BYTES.length) throw new Refusal(error, blameOf(error));
    }
  }
}

function blameOf({ status, message }: DeliveryError): Refusal['blames'] {
  if (status === FORBIDDEN || BLAMES_SETTINGS.test(message)) return 'settings';
  return BLAMES_MESSAGE.test(message) ? 'message' : undefined;
}
