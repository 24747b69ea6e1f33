/** The placeholders, as in `<file>` and `[dirs...]`, that stand for paths. */
const PATH = /[<[](file|dir|path|device|capture|series|replica)/;
const HELP = ['--help', 'show the help'];
const VERSION = ['--version', 'print the version'];

const quote = (text) => `'${text.replaceAll("'", "'\\''")}'`;
const nameOf = ({ usage }) => usage.split(' ')[0];

/**
 * Each place on a command line, with what may come next there. `pattern` is a glob for the words typed so far,
 * each followed by a space, which all three shells can match.
 */
function placesOf(commands, groups) {
  const inGroup = (name) => commands.filter(({ group }) => group === name).map((one) => [nameOf(one), one.summary]);
  const place = (words, { next = [], options = [], usage = '' }) => ({
    pattern: `${words.join(' ')} ${next.length > 0 ? '' : '*'}`,
    depth: words.length,
    next,
    takesPaths: PATH.test(usage),
    options: [...options, HELP].map(([flags, text]) => ({
      flag: /--[\w-]+/.exec(flags)[0],
      text,
      value: /<(.*)>/.exec(flags)?.[1],
      takesPaths: PATH.test(flags),
    })),
  });
  return [
    place([], { next: [...inGroup(undefined), ...Object.entries(groups)], options: [VERSION] }),
    ...Object.keys(groups).map((group) => place([group], { next: inGroup(group) })),
    ...commands.map((one) => place([one.group ?? [], nameOf(one)].flat(), one)),
  ];
}

const branch = (pattern, body) => `    ${pattern.replaceAll(' ', '\\ ')}) ${body} ;;`;

function bash(places) {
  const branches = places.map(({ pattern, next, options, takesPaths }) => {
    const flags = (isWanted) => quote(options.flatMap((one) => (isWanted(one) ? one.flag : [])).join(' '));
    const names = quote(next.map(([name]) => name).join(' '));
    const lists = `flags=${flags(() => true)} valued=${flags((one) => one.value)} pathed=${flags((one) => one.takesPaths)}`;
    return branch(pattern, `names=${names} paths=${takesPaths} ${lists}`);
  });
  return `_ssdwatch() {
  local word=$2 before=$3 names='' paths=false flags='' valued='' pathed=''
  # bash splits --config=FILE into three words.
  [[ $before != = ]] || before=\${COMP_WORDS[COMP_CWORD - 2]}
  case "\${COMP_WORDS[*]:1:COMP_CWORD-1} " in
${branches.join('\n')}
  esac
  if [[ " $valued " == *" $before "* ]]; then
    [[ " $pathed " != *" $before "* ]] || compopt -o default
  elif [[ $word == -* ]]; then
    mapfile -t COMPREPLY < <(compgen -W "$flags" -- "$word")
  elif $paths; then
    compopt -o default
  else
    mapfile -t COMPREPLY < <(compgen -W "$names" -- "$word")
  fi
}
complete -F _ssdwatch ssdwatch
`;
}

function zsh(places) {
  const specOf = ({ flag, text, value, takesPaths }) =>
    `${flag}${value ? '=' : ''}[${text.replace(/[[\]\\]/g, '\\$&')}]${value ? `:${value}:${takesPaths ? '_files' : ' '}` : ''}`;
  const branches = places.map(({ pattern, depth, next, options, takesPaths }) => {
    const specs = [...options.map(specOf), ...(takesPaths ? ['*:path:_files'] : [])];
    if (next.length > 0) specs.push(':command:{_describe command names}');
    const names = next.map((pair) => quote(pair.join(':'))).join(' ');
    return branch(pattern, `depth=${depth} names=(${names}) specs=(${specs.map(quote).join(' ')})`);
  });
  return `#compdef ssdwatch
local depth names specs
case "\${words[2,CURRENT-1]} " in
${branches.join('\n')}
    *) return 1 ;;
esac
shift $depth words
(( CURRENT -= depth ))
_arguments $specs
`;
}

function fish(places) {
  const text = (words) => `'${words.replace(/['\\]/g, '\\$&')}'`;
  const lines = places.flatMap(({ pattern, next, options, takesPaths }) =>
    [
      ...next.map(([name, summary]) => `-a ${name} -d ${text(summary)}`),
      ...options.map(
        (one) => `-l ${one.flag.slice(2)} -d ${text(one.text)}${one.value ? (one.takesPaths ? ' -rF' : ' -x') : ''}`,
      ),
      ...(takesPaths ? ['-F'] : []),
    ].map((rest) => `complete -c ssdwatch -n "__ssdwatch_after '${pattern}'" ${rest}`),
  );
  return `function __ssdwatch_after
    set -l words (commandline -opc)
    set -e words[1]
    string match -q -- $argv[1] "$words "
end
complete -c ssdwatch -f
${lines.join('\n')}
`;
}

export function completions(commands, groups) {
  const places = placesOf(commands, groups);
  return { bash: bash(places), zsh: zsh(places), fish: fish(places) };
}
