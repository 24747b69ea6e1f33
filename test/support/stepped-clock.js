// Preloaded into a daemon: adds the milliseconds in the file $CLOCK_OFFSET_FILE to its wall clock.
import { readFileSync } from 'node:fs';

const RealDate = Date;
const now = () => RealDate.now() + Number(readFileSync(process.env.CLOCK_OFFSET_FILE, 'utf8'));

globalThis.Date = class extends RealDate {
  static now = now;

  constructor(...args) {
    super(...(args.length > 0 ? args : [now()]));
  }
};
