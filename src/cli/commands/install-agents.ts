import { resolve } from 'node:path';
import type { Command } from 'commander';
import { JSON_FLAG, type JsonFlag, print } from '../output.ts';

interface Flags extends JsonFlag {
  readonly ocfRoot?: string;
  readonly fenceDir?: string;
  readonly force?: boolean;
  readonly remove?: boolean;
}

export function addInstallAgents(program: Command): void {
  program
    .command('install-agents')
    .description(
      'link the resource agents and fence_mmp to where Pacemaker looks, after an install with npm or from a checkout',
    )
    .option('--ocf-root <folder>', 'where Pacemaker looks (default: OCF_ROOT, or /usr/lib/ocf)')
    .option(
      '--fence-dir <folder>',
      'where it looks for fence agents (default: /usr/sbin, or none with another OCF root)',
    )
    .option('-f, --force', 'replace agents that belong to another installation')
    .option('--remove', 'remove the links')
    .option(...JSON_FLAG)
    .action(async (flags: Flags) => {
      const { linkAgents, unlinkAgents } = await import('../../operations/install-agents.ts');
      const folder = resolve(flags.ocfRoot || process.env.OCF_ROOT || '/usr/lib/ocf', 'resource.d/mmp');
      const options = { force: flags.force, fenceFolder: flags.fenceDir ? resolve(flags.fenceDir) : undefined };
      const { agents, fenceAgent, warnings } = await (flags.remove ? unlinkAgents : linkAgents)(folder, options);
      for (const warning of warnings) console.error(`warning: ${warning}`);
      const deed = flags.remove ? 'removed' : 'installed';
      print(flags, { folder, agents, fenceAgent }, () => [
        ...agents.map((agent) => `${deed} ocf:mmp:${agent} in ${folder}`),
        ...(fenceAgent ? [`${deed} ${fenceAgent}`] : []),
      ]);
    });
}
