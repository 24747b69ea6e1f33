// Prints the hardware's part of the inventory as JSON. Only these three modules of systeminformation may be used:
// its `osInfo` and `uuid` call `diskLayout`, which runs smartctl and can wake disks.
import { cpu } from 'systeminformation/cpu';
import { mem } from 'systeminformation/mem';
import { system } from 'systeminformation/system';
import type { Hardware } from '../model/inventory.js';

const [machine, processor, memory] = await Promise.all([
  system().catch(() => null),
  cpu().catch(() => null),
  mem().catch(() => null),
]);

// Picked by name, so that no serial number gets through.
const hardware: Hardware = {
  system: machine && {
    manufacturer: machine.manufacturer || null,
    model: machine.model || null,
    virtual: machine.virtual,
  },
  cpu: processor && {
    model: `${processor.manufacturer} ${processor.brand}`.trim() || null,
    sockets: processor.processors || null,
    cores: processor.physicalCores || null,
    threads: processor.cores || null,
  },
  memory: memory && { total_bytes: memory.total },
};
process.stdout.write(JSON.stringify(hardware));
