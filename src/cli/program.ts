import { readFileSync } from 'node:fs';
import { Command, CommanderError } from 'commander';
import { printable } from '../formats/text.js';
import { codeOf, InputError, messageOf } from '../model/errors.js';

const EXIT = { done: 0, failed: 1, badInput: 2, nagiosUnknown: 3 };

interface Definition {
  group?: keyof typeof GROUPS;
  usage: string;
  summary: string;
  example: string;
  options?: [flags: string, description: string, usual?: string][];
  /** Each command is loaded only when it runs, so that none pays for another's libraries. */
  load(): Promise<(...values: never[]) => Promise<number> | Promise<void> | void>;
}

const CONFIG: [string, string] = ['--config <file>', 'the settings (default: /etc/ssdwatch/config.toml, if it exists)'];
const JSON_OUTPUT: [string, string] = ['--json', 'print one JSON document and nothing else'];

const OUT: [string, string] = ['--out <file>', 'the HTML file to write'];

const COMMANDS: Definition[] = [
  {
    usage: 'run [dirs...]',
    summary: 'watch the drives under these folders, or under those in the settings',
    example: 'run /srv/data1 --for 14d',
    options: [['--for <duration>', 'stop after this long, such as 90s, 12h or 14d'], CONFIG],
    load: async () => (await import('./run.js')).run,
  },
  {
    usage: 'status',
    summary: "show drives, files, findings and the monitor's own health",
    example: 'status --check',
    options: [['--check', 'print one line and exit as a Nagios plugin does'], CONFIG, JSON_OUTPUT],
    load: async () => (await import('./status.js')).status,
  },
  {
    usage: 'doctor [dirs...]',
    summary: 'show what works on this host, what does not, and the remedy',
    example: 'doctor /srv/data1',
    options: [CONFIG, JSON_OUTPUT],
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
    summary: 'analyse the reads in a blktrace, blkparse or tracefs capture',
    example: 'trace nvme0n1.blktrace.* --extents filefrag.txt --start-sector 2048',
    options: [
      ['--extents <file>', 'the output of filefrag -v; only reads of that file are counted'],
      ['--start-sector <sector>', 'where its file system starts on the disk (default: 0)'],
      JSON_OUTPUT,
    ],
    load: async () => (await import('./trace.js')).trace,
  },
  {
    usage: 'analyze <series>',
    summary: 'replay a history in CSV through the detectors; - is standard input',
    example: 'analyze history.csv',
    options: [JSON_OUTPUT],
    load: async () => (await import('./analyze.js')).analyze,
  },
  {
    usage: 'export',
    summary: 'print the stored history as CSV',
    example: 'export > history.csv',
    options: [CONFIG, JSON_OUTPUT],
    load: async () => (await import('./export.js')).exportHistory,
  },
  {
    usage: 'report',
    summary: 'write the characterization of each drive as one HTML file',
    example: 'report --out report.html',
    options: [
      ['--series <file>', 'a history in CSV, in place of the stored one; - is standard input'],
      OUT,
      CONFIG,
      JSON_OUTPUT,
    ],
    load: async () => (await import('./report.js')).report,
  },
  {
    usage: 'scan <dir>',
    summary: 'read a sample of the files under a folder, and show whether old ones are slower',
    example: 'scan /srv/data1 --for 2m',
    options: [
      ['--for <duration>', 'stop after this long', '5m'],
      ['--bytes <size>', 'read no more than this', '16GiB'],
      OUT,
      JSON_OUTPUT,
    ],
    load: async () => (await import('./scan.js')).scanFolder,
  },
  {
    usage: 'diagnose <file>',
    summary: 'find by experiment why a file is slow and what helps; this evicts it from the page cache',
    example: 'diagnose /srv/data1/blocks/blk_1073741825',
    options: [['--no-copy', 'write no fresh copy to compare with'], OUT, CONFIG, JSON_OUTPUT],
    load: async () => (await import('./diagnose.js')).diagnoseFile,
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
    options: [CONFIG, JSON_OUTPUT],
    load: async () => (await import('./alerts.js')).acknowledge,
  },
];

const GROUPS = { alerts: 'try the alerts, or silence a finding' };

function createProgram(onExit: (status: number) => void): Command {
  const { version, description } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'));
  const program = new Command('ssdwatch').description(description).version(version).exitOverride();
  const groupCommand = (group: keyof typeof GROUPS): Command =>
    program.commands.find((command) => command.name() === group) ?? program.command(group).description(GROUPS[group]);
  for (const { group, usage, summary, example, options = [], load } of COMMANDS) {
    const command = (group ? groupCommand(group) : program)
      .command(usage)
      .description(summary)
      .addHelpText('after', `\nExample:\n  ssdwatch ${example}`);
    for (const option of options) command.option(...option);
    command.action(async (...values: unknown[]) => onExit((await (await load())(...(values as never[]))) ?? EXIT.done));
  }
  return program;
}

/** Runs a command line and returns the exit status. */
export async function main(argv: readonly string[]): Promise<number> {
  // A reader that has had enough, as `head` does, is no failure.
  process.stdout.on('error', (error) => {
    if (codeOf(error) !== 'EPIPE') process.stderr.write(`ssdwatch: cannot write the output: ${messageOf(error)}\n`);
    process.exit(codeOf(error) === 'EPIPE' ? EXIT.done : EXIT.failed);
  });
  const isCheck = argv[2] === 'status' && argv.includes('--check');
  let status = EXIT.done;
  try {
    await createProgram((result) => {
      status = result;
    }).parseAsync(argv);
    return status;
  } catch (error) {
    if (error instanceof CommanderError) {
      if (error.exitCode === 0) return EXIT.done;
    } else {
      const lines = messageOf(error).split('\n').map(printable);
      for (const line of lines) process.stderr.write(`ssdwatch: ${line}\n`);
      if (isCheck && !argv.includes('--json')) process.stdout.write(`SSDWATCH UNKNOWN - ${lines[0]}\n`);
    }
    if (isCheck) return EXIT.nagiosUnknown;
    return error instanceof InputError || error instanceof CommanderError ? EXIT.badInput : EXIT.failed;
  }
}
