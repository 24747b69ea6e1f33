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
}) {
  const view = new DataView(new ArrayBuffer(48));
  const little = !big;
  view.setUint32(0, 0x65617407, little);
  view.setUint32(4, sequence, little);
  view.setBigUint64(8, BigInt(timeNs), little);
  view.setBigUint64(16, BigInt(sector), little);
  view.setUint32(24, bytes, little);
  view.setUint32(28, ACTIONS[action] | ((CATEGORIES[action] | (write ? 2 : 1) | (1 << 8)) << 16), little);
  view.setUint32(32, 100, little);
  view.setUint32(36, 259 << 20, little);
  view.setUint32(40, cpu, little);
  view.setUint16(44, error, little);
  return Buffer.from(view.buffer);
}

export function capture(events) {
  return Buffer.concat(events.map((event, index) => record({ sequence: index + 1, ...event })));
}
