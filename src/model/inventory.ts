import { formatBytes, plural } from './units.js';

export interface Hardware {
  system: { manufacturer: string | null; model: string | null; virtual: boolean } | null;
  cpu: { model: string | null; sockets: number | null; cores: number | null; threads: number | null } | null;
  memory: { total_bytes: number } | null;
}

/** The host details that a vendor asks for first. They include no serial number or UUID; unknown values are null. */
export interface Inventory extends Hardware {
  host: string;
  os: { name: string | null; kernel: string; arch: string };
}

/** One line for each part, by its label. */
export function describeInventory({ system, cpu, memory, os }: Inventory): Record<string, string> {
  const line = (...parts: unknown[]): string => parts.filter(Boolean).join(', ') || 'unknown';
  const counted = (count: number | null | undefined, noun: string): string => (count ? plural(count, noun) : '');
  return {
    System: line(system?.manufacturer, system?.model, system?.virtual && 'virtualized'),
    CPU: line(
      cpu?.model,
      counted(cpu?.sockets, 'socket'),
      counted(cpu?.cores, 'core'),
      counted(cpu?.threads, 'thread'),
    ),
    Memory: line(memory && formatBytes(memory.total_bytes)),
    OS: line(os.name, `Linux ${os.kernel}`, os.arch),
  };
}
