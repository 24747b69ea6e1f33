const ACTIONS = { queue: 1, getRequest: 4, requeue: 6, issue: 7, complete: 8, insert: 12 };
const CATEGORIES = {
  queue: 1 << 4,
  getRequest: 1 << 4,
  insert: 1 << 4,
  requeue: 1 << 5,
  issue: 1 << 6,
  complete: 1 << 7,
};

/** One record of blktrace's binary format. */
export function record({
  action,
  timeNs,
  sector,
  bytes = 4096,
  sequence = 1,
  cpu = 0,
  error = 0,
  write = false,
  big = false,
  version = 7,
}) {
  const view = new DataView(new ArrayBuffer(version === 8 ? 64 : 48));
  const little = !big;
  view.setUint32(0, 0x65617400 | version, little);
  view.setUint32(4, sequence, little);
  view.setBigUint64(8, BigInt(timeNs), little);
  view.setBigUint64(16, BigInt(sector), little);
  view.setUint32(24, bytes, little);
  const what = ACTIONS[action] | ((CATEGORIES[action] | (write ? 2 : 1) | (1 << 8)) << 16);
  if (version === 8) view.setBigUint64(32, BigInt(what), little);
  else view.setUint32(28, what, little);
  view.setUint32(version === 8 ? 28 : 32, 100, little);
  const rest = version === 8 ? 40 : 36;
  view.setUint32(rest, 259 << 20, little);
  view.setUint32(rest + 4, cpu, little);
  view.setUint16(rest + 8, error, little);
  return Buffer.from(view.buffer);
}

export function capture(events) {
  return Buffer.concat(events.map((event, index) => record({ sequence: index + 1, ...event })));
}
