import { once } from 'node:events';
import { Socket } from 'node:net';
import { createTransport } from 'nodemailer';
import type { SmtpSettings } from '../../config/output-settings.js';
import { readSecret } from '../../config/secrets.js';
import { printable } from '../../formats/text.js';
import { InputError, messageOf } from '../../model/errors.js';
import { DeliveryError, withoutSecrets } from '../retry.js';
import { trustedContext } from '../trust.js';
import { titleOf } from './formats.js';
import { type Message, textOf } from './message.js';

const PORTS: Record<SmtpSettings['security'], number> = { starttls: 587, tls: 465, none: 25 };
const MAX_TEXT_BYTES = 64_000;
/** A mail server's permanent refusal of the content is reported with this HTTP status, as a webhook's would be. */
const BAD_REQUEST = 400;

/**
 * Sends one mail, and returns a complaint if some recipients were refused. It succeeds if the server accepts any
 * recipient, because each retry would mail that recipient again.
 */
export async function sendMail(
  smtp: SmtpSettings,
  to: readonly string[],
  message: Message,
  maxBytes: number,
  signal: AbortSignal,
): Promise<string | undefined> {
  const { host, security, port = PORTS[security], from, username: user } = smtp;
  const pass = user && readSecret('smtp-password', smtp.password_file);
  if (user && !pass) throw new InputError('the SMTP user has no password; set password_file in [smtp]');
  const socket = new Socket();
  const transport = createTransport({
    ...{ host, port, socket, secure: security === 'tls' },
    ...{ requireTLS: security === 'starttls', ignoreTLS: security === 'none' },
    tls: security === 'none' ? undefined : { secureContext: trustedContext(smtp.ca_file) },
    auth: user ? { user, pass } : undefined,
  });
  const mail = {
    ...{ from, to: [...to], subject: titleOf(message) },
    text: textOf(message, { quote: printable, maxBytes: Math.min(maxBytes, MAX_TEXT_BYTES) }),
    // Keeps out-of-office replies away (RFC 3834).
    headers: { 'Auto-Submitted': 'auto-generated' },
  };
  try {
    signal.throwIfAborted();
    const aborted = once(signal, 'abort').then(() => Promise.reject(new Error('no reply in time')));
    const { rejected = [] } = await Promise.race([transport.sendMail(mail), aborted]);
    return rejected.length > 0 ? `the server refused the address ${rejected.join(', ')}` : undefined;
  } catch (error) {
    const { command, responseCode = 0 } = error as { command?: string; responseCode?: number };
    const isRefused = responseCode >= 500 && (command === 'DATA' || responseCode === 552);
    throw new DeliveryError(withoutSecrets(messageOf(error), [pass]), isRefused ? BAD_REQUEST : undefined);
  } finally {
    socket.destroy();
  }
}
