import type { Command } from 'commander';

export interface NamedCommand {
  /** As typed: `['mmpctl', 'import']`. */
  readonly words: readonly string[];
  readonly command: Command;
}

/** A command, and all below it that its help lists. */
export function allCommands(command: Command, above: readonly string[] = []): NamedCommand[] {
  const words = [...above, command.name()];
  return [{ words, command }, ...subcommands(command).flatMap((child) => allCommands(child, words))];
}

export function subcommands(command: Command): Command[] {
  return command
    .createHelp()
    .visibleCommands(command)
    .filter((child) => command.commands.includes(child));
}
