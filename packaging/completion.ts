// Bash completion, made from the commander program.
import type { Command, Option } from 'commander';
import type { ParameterTable } from '../src/settings/parameters.ts';
import { POOL_PARAMETERS } from '../src/settings/pool-parameters.ts';
import { allCommands, type NamedCommand, subcommands } from './commands.ts';

export function bashCompletion(program: Command): string {
  return `# bash completion for mmpctl

# Sets: commands, flags, takes_pool, and values (for each flag that takes one: its words, or / for a path).
_mmpctl_describe() {
  commands= flags= takes_pool= values=()
  case $1 in
${allCommands(program).map(describe).join('\n')}
  esac
}

_mmpctl() {
  local command=mmpctl commands flags takes_pool word pending= arguments=0 current=\${2-} words
  local -A values
  _mmpctl_describe "$command"
  for word in "\${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
    case $word in
      '' | =) ;;
      --) return ;;
      -*) pending=\${values[$word]+$word} ;;
      *)
        if [[ $pending ]]; then pending=
        elif [[ " $commands " == *" $word "* ]]; then command+=" $word" && _mmpctl_describe "$command"
        elif [[ $word != help ]]; then arguments=$((arguments + 1))
        fi
        ;;
    esac
  done

  # Where nothing is offered, bash offers file names.
  if [[ $pending ]]; then
    words=\${values[$pending]}
    [[ $words != / ]] || return 0
  elif [[ $current == -* ]]; then words=$flags
  elif [[ $commands ]]; then words=$commands
  elif [[ $takes_pool && $arguments == 0 ]]; then
    words=$(ls "\${MMP_RUN_DIR:-/run/mmp}" 2>/dev/null | grep -x '[A-Za-z0-9_.:-]*')
  else return 0
  fi
  compopt +o default 2>/dev/null
  mapfile -t COMPREPLY < <(compgen -W "$words" -- "$current")
}

complete -o default -F _mmpctl mmpctl
`;
}

function describe({ words, command }: NamedCommand): string {
  const options = command.createHelp().visibleOptions(command);
  const values = options
    .filter((option) => option.required)
    .flatMap((option) =>
      [option.short, option.long].flatMap((flag) => (flag ? `[${flag}]='${valuesOf(option)}'` : [])),
    );
  const settings = [
    `commands='${subcommands(command)
      .map((child) => child.name())
      .join(' ')}'`,
    `flags='${options.map((option) => option.long ?? option.short).join(' ')}'`,
    `takes_pool=${command.registeredArguments[0]?.name() === 'pool' ? 1 : ''}`,
    `values=(${values.join(' ')})`,
  ];
  return `    '${words.join(' ')}') ${settings.join(' ')} ;;`;
}

function valuesOf(option: Option): string {
  const choices = option.argChoices ?? (POOL_PARAMETERS as ParameterTable)[option.name().replaceAll('-', '_')]?.choices;
  const listed = /<(\w+(?:\|\w+)+)>/.exec(option.flags)?.[1]?.split('|');
  return (choices ?? listed)?.join(' ') ?? (/<(path|device|file|folder)/.test(option.flags) ? '/' : '');
}
