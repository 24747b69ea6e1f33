import { writeFileSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { COMMANDS, GROUPS } from '../../dist/cli/commands.js';
import { completions } from '../../packaging/completions.js';
import { manual } from '../../packaging/manual.js';
import { runOrThrow } from '../support/cli.js';
import { lacks } from '../support/needs.js';
import { scratch } from '../support/scratch.js';

const AWKWARD = {
  usage: 'awkward <id>',
  summary: `.it's a \\fB "$(word)"`,
  example: 'awkward 1',
  options: [['-y, --yes', "don't [ask]: a \\ and $HOME"]],
};
const ALL = [...COMMANDS, AWKWARD];
const wordsOf = ({ group, usage }) => `${group ?? ''} ${usage.split(' ')[0]}`.trim();
const flagsOf = ({ options = [] }) => options.map(([flags]) => /--[\w-]+/.exec(flags)[0]);

test.skipIf(lacks('mandoc'))('the manual page is valid, and has every command, option and example', async () => {
  const input = manual(ALL, { version: '1.2.3', description: 'Finds things.' });
  expect(await runOrThrow('mandoc', ['-Tlint', '-Wwarning'], { input })).toBe('');
  const overstruck = await runOrThrow('mandoc', ['-Tascii', '-Owidth=300'], { input });
  const text = overstruck.replace(/.[\b]/g, '').replace(/\s+/g, ' ').toLowerCase();
  for (const { usage, summary, example, options = [] } of ALL) {
    const listed = options.map(([flags, what, usual]) => ` ${flags} ${what}${usual ? ` (default: ${usual})` : ''}.`);
    expect(text).toContain(`${usage} ${summary}.${listed.join('')} example: ssdwatch ${example}`.toLowerCase());
  }
});

/** Each prints what the shell offers at the end of each line given, and then a line with only a percent sign. */
const SHELLS = {
  // Only readline lists files, so the test's compopt stands in for it.
  bash: `source ./_ssdwatch
    compopt() { COMPREPLY=($(compgen -f -- "\${COMP_WORDS[-1]}")); }
    for line; do
      read -ra COMP_WORDS <<<"$line"
      [[ $line != *' ' ]] || COMP_WORDS+=('')
      COMP_CWORD=$((\${#COMP_WORDS[@]} - 1)) COMPREPLY=()
      _ssdwatch ssdwatch "\${COMP_WORDS[-1]}" "\${COMP_WORDS[-2]}"
      printf '%s\\n' "\${COMPREPLY[@]}" %
    done`,
  fish: 'source ./_ssdwatch; for line in $argv; complete -C $line | cut -f1; echo %; end',
  // zsh completes only on a terminal. The wrapper of compadd notes the matches in place of offering them.
  zsh: `zmodload zsh/zpty
    zpty shell zsh -f -i
    zpty -w shell 'fpath=($PWD $fpath); autoload compinit; compinit -u -D; bindkey -e'
    zpty -w shell 'compadd() { local -a m; if [[ \${@[1,(i)(-|--)]} == *-[OAD]\\ * ]]; then builtin compadd "$@"; else builtin compadd -O m "$@"; print -l -- $m >>.offers; return 1; fi }'
    for line; do zpty -w shell "$line"$'\\t\\C-a\\C-k''echo % >>.offers'; done
    zpty -w shell exit
    zpty -r shell >/dev/null
    cat .offers`,
};

describe.each(Object.keys(SHELLS))('completion in %s', (shell) => {
  test.skipIf(lacks(shell))('offers the commands, their own options, and files only where a path goes', async () => {
    const cwd = scratch();
    writeFileSync(`${cwd}/_ssdwatch`, completions(ALL, GROUPS)[shell]);
    writeFileSync(`${cwd}/some-file`, '');
    writeFileSync(`${cwd}/driver`, SHELLS[shell]);
    const expected = {
      '': [...new Set(ALL.map((one) => wordsOf(one).split(' ')[0]))],
      'alerts ': ALL.filter(({ group }) => group === 'alerts').map((one) => wordsOf(one).split(' ')[1]),
      ...Object.fromEntries(ALL.map((one) => [`${wordsOf(one)} --`, [...flagsOf(one), '--help']])),
      'study aging --json so': ['some-file'],
      'status --config so': ['some-file'],
      'run --for so': [],
      'alerts ack so': [],
    };
    const lines = Object.keys(expected);
    const stop = new AbortController();
    onTestFinished(() => stop.abort());
    const options = { cwd, env: { PATH: process.env.PATH, HOME: cwd, TERM: 'xterm' }, signal: stop.signal };
    const output = await runOrThrow(shell, ['driver', ...lines.map((line) => `ssdwatch ${line}`)], options);
    const offers = output.split(/^%$/m).map((text) => new Set(text.match(/\S+/g)));
    for (const [at, line] of lines.entries()) expect(offers[at], line).toEqual(new Set(expected[line]));
  });
});
