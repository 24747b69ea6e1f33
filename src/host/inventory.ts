import { hostname, machine, release } from 'node:os';
import { fileURLToPath } from 'node:url';
import type { Hardware, Inventory } from '../model/inventory.js';
import { SECOND_MS } from '../model/units.js';
import { timeoutSignal } from './clock.js';
import { runProcess } from './process.js';
import { attribute } from './system.js';

const ENTRY = fileURLToPath(new URL('./inventory-entry.js', import.meta.url));
/** The time limit for listing the hardware. That takes well under a second, unless a tool that it runs hangs. */
const TIMEOUT_MS = 5 * SECOND_MS;

/** Never rejects. */
export async function takeInventory(): Promise<Inventory> {
  return { host: hostname(), ...(await hardware()), os: { name: osName(), kernel: release(), arch: machine() } };
}

/**
 * Lists the hardware in a child process, since systeminformation runs shell commands with no time limit, and would pass
 * them the secrets in this process's environment.
 */
async function hardware(): Promise<Hardware> {
  try {
    const { stdout } = await runProcess(process.execPath, [ENTRY], { signal: timeoutSignal(TIMEOUT_MS) });
    return JSON.parse(stdout);
  } catch {
    return { system: null, cpu: null, memory: null };
  }
}

/** From os-release(5). */
function osName(): string | null {
  const text = attribute('/etc/os-release') ?? attribute('/usr/lib/os-release') ?? '';
  return /^PRETTY_NAME=(["']?)(.+)\1$/m.exec(text)?.[2] ?? null;
}
