type Option = [flags: string, description: string, usual?: string];

interface Definition {
  group?: keyof typeof GROUPS;
  usage: string;
  summary: string;
  example: string;
  options?: Option[];
  /**
   * The options that may be repeated to build a list. Any other option with a value is refused if it gets two values.
   */
  lists?: string[];
  /** Each command is loaded only when it runs, so that none pays for another's libraries. */
  load(): Promise<(...values: never[]) => Promise<number> | Promise<void> | void>;
}

const CONFIG: Option = ['--config <file>', 'the settings (default: /etc/ssdwatch/config.toml, if it exists)'];
const JSON_OUTPUT: Option = ['--json', 'print one JSON document and nothing else'];

const OUT: Option = ['--out <file>', 'the HTML file to write'];

const PERIOD: Option[] = [
  ['--from <time>', 'from this time in UTC, or this long ago'],
  ['--to <time>', 'up to this time'],
];

const STUDY: Option[] = [['--seed <number>', 'for its random choices', '1'], OUT, JSON_OUTPUT];

export const COMMANDS: Definition[] = [
  {
    usage: 'run [dirs...]',
    summary: 'watch these folders and block devices, or those in the settings',
    example: 'run /srv/data1 --for 14d',
    options: [
      ['--all', 'watch every SSD of the host too'],
      ['--for <duration>', 'stop after this long, such as 90s, 12h or 14d'],
      CONFIG,
    ],
    load: async () => (await import('./run.js')).run,
  },
  {
    usage: 'status',
    summary: "show drives, files, findings and the monitor's own health",
    example: 'status --check',
    options: [
      ['--check', 'print one line and exit as a Nagios plugin does'],
      ['--ignore-acknowledged', 'with --check: leave out the findings that are acknowledged'],
      CONFIG,
      JSON_OUTPUT,
    ],
    load: async () => (await import('./status.js')).status,
  },
  {
    usage: 'doctor [dirs...]',
    summary: 'show what works on this host, what does not, and the remedy',
    example: 'doctor /srv/data1',
    options: [['--check', 'exit with 1 if a check failed'], CONFIG, JSON_OUTPUT],
    load: async () => (await import('./doctor.js')).doctor,
  },
  {
    usage: 'probe <files...>',
    summary: 'read each file now, buffered and direct; this evicts it from the page cache',
    example: 'probe /srv/data1/blocks/blk_1073741825',
    options: [CONFIG, JSON_OUTPUT],
    load: async () => (await import('./probe.js')).probe,
  },
  {
    usage: 'trace <captures...>',
    summary: 'analyze the reads in a capture of blktrace, tracefs, trace-cmd, perf or biosnoop',
    example: 'trace nvme0n1.blktrace.* --extents filefrag.txt --start-sector 2048',
    options: [
      ['--extents <file>', 'the output of filefrag -v; only reads of that file are counted'],
      ['--start-sector <sector>', 'where its file system starts on the disk (default: 0)'],
      JSON_OUTPUT,
    ],
    load: async () => (await import('./trace.js')).trace,
  },
  {
    usage: 'analyze <series...>',
    summary: "replay a history in CSV, or fio's logs or results, through the detectors; - is standard input",
    example: 'analyze history.csv',
    options: [JSON_OUTPUT],
    load: async () => (await import('./analyze.js')).analyze,
  },
  {
    usage: 'export',
    summary: 'print the stored history as CSV',
    example: 'export --from 30d > history.csv',
    options: [...PERIOD, ['--drive <drive>', 'only this drive, as status names it'], CONFIG, JSON_OUTPUT],
    load: async () => (await import('./export.js')).exportHistory,
  },
  {
    usage: 'accept <id>',
    summary: "take a finding's speed as the new normal",
    example: 'accept drive-wide-4cb848e66f',
    options: [CONFIG, JSON_OUTPUT],
    load: async () => (await import('./accept.js')).accept,
  },
  {
    usage: 'forget',
    summary: "delete a drive's history and findings; it asks first on a terminal",
    example: 'forget --drive Samsung_SSD_870_EVO_S6PNNX0T123456',
    options: [['--drive <drive>', 'as status names it'], CONFIG, JSON_OUTPUT],
    load: async () => (await import('./forget.js')).forget,
  },
  {
    usage: 'backup',
    summary: 'copy the whole store, also while the daemon runs',
    example: 'backup --out /var/backups/ssdwatch.db',
    options: [['--out <file>', 'the database to write'], CONFIG, JSON_OUTPUT],
    load: async () => (await import('./backup.js')).backup,
  },
  {
    usage: 'report',
    summary: 'write the characterization of each drive as one HTML file',
    example: 'report --out report.html',
    options: [
      ['--series <file>', 'a history that analyze can read, in place of the stored one; give it once for each file'],
      ...PERIOD,
      ['--drive <drive>', 'only this drive, as status names it; give it once for each drive'],
      OUT,
      [
        '--bundle <file>',
        'a .tar.gz for a vendor: the report, the series, SMART data, and fio jobs that reproduce each finding',
      ],
      ['--with-names', 'with --bundle: keep the names of your files and folders in it'],
      CONFIG,
      JSON_OUTPUT,
    ],
    lists: ['--series', '--drive'],
    load: async () => (await import('./report.js')).report,
  },
  {
    usage: 'scan [paths...]',
    summary: 'show how much of the data in folders or on block devices is slow; with no path, on every SSD of the host',
    example: 'scan /srv/data1 --for 2m',
    options: [
      ['--for <duration>', 'spend no longer than this on each path', '5m'],
      ['--bytes <size>', 'read no more than this from each path', '16GiB'],
      ['--read-only', 'write no fresh data to compare with'],
      OUT,
      JSON_OUTPUT,
    ],
    load: async () => (await import('./scan.js')).scanPaths,
  },
  {
    usage: 'diagnose <file>',
    summary: 'find by experiment why a file is slow and what helps; this evicts it from the page cache',
    example: 'diagnose /srv/data1/blocks/blk_1073741825',
    options: [['--no-copy', 'write no fresh copy to compare with'], OUT, CONFIG, JSON_OUTPUT],
    load: async () => (await import('./diagnose.js')).diagnoseFile,
  },
  {
    usage: 'refresh [paths...]',
    summary:
      'move slow data to fresh blocks, on ext4 and XFS; with no path, in the folders that have an active finding',
    example: 'refresh /srv/data1 --for 2h',
    options: [
      ['--for <duration>', 'stop after this long; the next run goes on from there'],
      ['--bytes <size>', 'write no more than this; the next run goes on from there'],
      ['--older-than <age>', 'move the data that is older than this, such as 150d, without measuring first'],
      ['--all', 'move all the data, without measuring first'],
      ['--dry-run', 'only say what would be moved'],
      ['--rate <size>', 'write no more than this each second (default: 100MiB, or rate in [refresh])'],
      CONFIG,
      JSON_OUTPUT,
    ],
    load: async () => (await import('./refresh.js')).refreshPaths,
  },
  {
    group: 'study',
    usage: 'aging <dir>',
    summary: 'read a tree cold, against a fresh copy; this evicts it from the page cache',
    example: 'study aging /srv/data1/projects',
    options: [['--bytes <size>', 'take no more of the tree than this', '1GiB'], ...STUDY],
    load: async () => (await import('./study.js')).aging,
  },
  {
    group: 'study',
    usage: 'allocation',
    summary: 'find which workloads make a file system spread a small file; needs root',
    example: 'study allocation --fs ext4 --runs 2000',
    options: [
      ['--fs <type>', 'ext4 or xfs', 'ext4'],
      ['--runs <count>', 'each on a new file system', '1000'],
      ...STUDY,
    ],
    load: async () => (await import('./study.js')).allocation,
  },
  {
    group: 'study',
    usage: 'create',
    summary: 'find which file creations are slow by structure, and which by chance; needs root',
    example: 'study create --fs xfs',
    options: [['--fs <type>', 'ext4, xfs or btrfs', 'ext4'], ...STUDY],
    load: async () => (await import('./study.js')).create,
  },
  {
    group: 'study',
    usage: 'stability',
    summary: "find how much runs of one workload differ, by the file system's settings; needs root",
    example: 'study stability --workload mail-server',
    options: [
      ['--fs <type>', 'ext4, xfs, btrfs or all', 'all'],
      ['--workload <name>', 'mail-server, file-server or web-server', 'file-server'],
      ['--configurations <count>', 'of each file system', '6'],
      ['--runs <count>', 'of each configuration', '5'],
      ['--for <duration>', 'take fewer runs, down to two, if all would take longer', '9m'],
      ...STUDY,
    ],
    load: async () => (await import('./study.js')).stability,
  },
  {
    group: 'study',
    usage: 'hedging <replicas...>',
    summary: 'read copies of a file with no hedging, static hedging and smart hedging',
    example: 'study hedging /srv/data1/block /srv/data2/block',
    options: [['--bytes <size>', 'read no more of the file than this', '256MiB'], ...STUDY],
    load: async () => (await import('./study.js')).hedging,
  },
  {
    group: 'alerts',
    usage: 'test',
    summary: 'send a trial alert to each destination, through the running daemon if there is one',
    example: 'alerts test',
    options: [CONFIG, JSON_OUTPUT],
    load: async () => (await import('./alerts.js')).testAlerts,
  },
  {
    group: 'alerts',
    usage: 'ack <id>',
    summary: 'stop the reminders of a finding until it gets much worse',
    example: 'alerts ack permanent-7f43873732',
    options: [['--whole-drive', 'also the other active findings of its drive'], CONFIG, JSON_OUTPUT],
    load: async () => (await import('./alerts.js')).acknowledge,
  },
];

export const GROUPS = {
  alerts: 'send a trial alert, or stop the reminders of a finding',
  study: 'run an experiment on the file system, or on hedged reads',
};
