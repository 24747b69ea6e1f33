import koffi from 'koffi';

/** Sends a message of sd_notify(3). Node cannot open the datagram socket that this takes, so libsystemd does. */
type Notify = (message: string) => void;

/** Under systemd, also feeds the watchdog for as long as the event loop turns. Elsewhere it does nothing. */
export function connectToServiceManager(): Notify {
  if (!process.env.NOTIFY_SOCKET) return (): void => undefined;
  const send = koffi.load('libsystemd.so.0').func('int sd_notify(int, const char *)');
  const notify: Notify = (message) => send(0, message);
  const watchdogMs = Number(process.env.WATCHDOG_USEC) / 1000;
  if (watchdogMs > 0) setInterval(() => notify('WATCHDOG=1'), watchdogMs / 4).unref();
  return notify;
}
