import { readFileSync } from 'node:fs';
import { Command, CommanderError, Option } from 'commander';
import { printable } from '../formats/text.js';
import { codeOf, InputError, messageOf } from '../model/errors.js';
import { exactArguments } from './argv.js';
import { COMMANDS, GROUPS } from './commands.js';

const EXIT = { done: 0, failed: 1, badInput: 2, nagiosUnknown: 3 };

/** commander would keep the last of two values, and drop the first without a word. */
function valueCollector(flag: string, isList: boolean): (value: string) => string | string[] {
  const values = new Set<string>();
  return (value) => {
    values.add(value);
    if (isList) return [...values];
    if (values.size > 1) throw new InputError(`${flag} takes one value, and was given ${[...values].join(' and ')}`);
    return value;
  };
}

/** The script `systemd/ssdwatch-watch` selects this program by passing its own name as the first argument. */
function createWatchProgram(): Command {
  return new Command('ssdwatch-watch')
    .description('make the ssdwatch service watch folders and block devices')
    .argument('[paths...]')
    .option('--all', 'every SSD of the host that is not watched yet')
    .option('--dry-run', 'only say what would change')
    .addOption(new Option('--upgrade').hideHelp())
    .addHelpText('after', '\nExample:\n  ssdwatch-watch /srv/data1 /dev/nvme3n1')
    .exitOverride()
    .action(async (paths, options) => (await import('./watch.js')).watchAsService(paths, options));
}

function createProgram(onExit: (status: number) => void): Command {
  const { version, description } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'));
  const program = new Command('ssdwatch').description(description).version(version).exitOverride();
  const groupCommand = (group: keyof typeof GROUPS): Command =>
    program.commands.find((command) => command.name() === group) ?? program.command(group).description(GROUPS[group]);
  for (const { group, usage, summary, example, options = [], lists = [], load } of COMMANDS) {
    const command = (group ? groupCommand(group) : program)
      .command(usage)
      .description(summary)
      .addHelpText('after', `\nExample:\n  ssdwatch ${example}`);
    for (const [flags, help, usual] of options) {
      const [flag = '', value] = flags.split(' ');
      if (value) command.option<unknown>(flags, help, valueCollector(flag, lists.includes(flag)), usual);
      else command.option(flags, help);
    }
    command.action(async (...values: unknown[]) => onExit((await (await load())(...(values as never[]))) ?? EXIT.done));
  }
  return program;
}

/** Runs a command line and returns the exit status. */
export async function main(argv: readonly string[]): Promise<number> {
  // It is not a failure if the reader closes the pipe early, as `head` does.
  process.stdout.on('error', (error) => {
    if (codeOf(error) !== 'EPIPE') process.stderr.write(`ssdwatch: cannot write the output: ${messageOf(error)}\n`);
    process.exit(codeOf(error) === 'EPIPE' ? EXIT.done : EXIT.failed);
  });
  const isCheck = argv[2] === 'status' && argv.includes('--check');
  let status = EXIT.done;
  try {
    const words = exactArguments(argv).slice(2);
    const onExit = (result: number): void => {
      status = result;
    };
    if (words[0] === 'ssdwatch-watch') await createWatchProgram().parseAsync(words.slice(1), { from: 'user' });
    else await createProgram(onExit).parseAsync(words, { from: 'user' });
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
