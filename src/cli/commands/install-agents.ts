import { resolve } from 'node:path';
import type { Command } from 'commander';
import { JSON_FLAG, type JsonFlag, print } from '../output.ts';

interface Flags extends JsonFlag {
  readonly ocfRoot?: string;
  readonly force?: boolean;
  readonly remove?: boolean;
}

export function addInstallAgents(program: Command): void {
  program
    .command('install-agents')
    .description('link the resource agents into the OCF root, after an install with npm or from a checkout')
    .option('--ocf-root <folder>', 'where Pacemaker looks (default: OCF_ROOT, or /usr/lib/ocf)')
    .option('-f, --force', 'replace agents that belong to another installation')
    .option('--remove', 'remove the links')
    .option(...JSON_FLAG)
    .action(async (flags: Flags) => {
      const { linkAgents, unlinkAgents } = await import('../../operations/install-agents.ts');
      const folder = resolve(flags.ocfRoot || process.env.OCF_ROOT || '/usr/lib/ocf', 'resource.d/mmp');
      const { agents, warnings } = await (flags.remove ? unlinkAgents : linkAgents)(folder, flags.force ?? false);
      for (const warning of warnings) console.error(`warning: ${warning}`);
      print(flags, { folder, agents }, () =>
        agents.map((agent) => `${flags.remove ? 'removed' : 'installed'} ocf:mmp:${agent} in ${folder}`),
      );
    });
}
