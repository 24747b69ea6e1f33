import { readFileSync } from 'node:fs';
import { Command, CommanderError } from 'commander';
import { printable } from '../formats/text.js';
import { codeOf, InputError, messageOf } from '../model/errors.js';
import { COMMANDS, GROUPS } from './commands.js';

const EXIT = { done: 0, failed: 1, badInput: 2, nagiosUnknown: 3 };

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
