import { type Command, Option } from 'commander';
import { attempting, refusal } from '../../base/errors.ts';
import { printable, shellWord } from '../../base/text.ts';
import { invalid, parsePoolName } from '../../base/values.ts';
import type { Change, Setup } from '../../pacemaker/setup/setup.ts';
import { POOL_PARAMETERS } from '../../settings/pool-parameters.ts';
import { DEVICE_FLAG } from '../import-flags.ts';
import { print } from '../output.ts';
import { type TargetFlags, whereFrom } from './lifecycle/operating.ts';

const FORMATS = {
  pcs: async (setup: Setup) => (await import('../../pacemaker/setup/pcs.ts')).pcsLines(setup),
  crm: async (setup: Setup) => (await import('../../pacemaker/setup/crm.ts')).crmLines(setup),
  xml: async (setup: Setup) => (await import('../../pacemaker/setup/cib.ts')).cibLines(setup),
};

interface Flags extends TargetFlags {
  readonly format: keyof typeof FORMATS;
  readonly failmode?: string;
  readonly directory?: string;
}

export function addPacemaker(program: Command): void {
  program
    .command('pacemaker')
    .description('print the cluster configuration for a pool and for what is on its data; changes nothing')
    .argument('<pool>')
    .option(...DEVICE_FLAG)
    .addOption(
      new Option('--format <format>', 'for pcs, crmsh or cibadmin').choices(Object.keys(FORMATS)).default('pcs'),
    )
    .option(
      '--failmode <mode>',
      'continue, wait or panic (default: panic for ZFS, Lustre and GFS2, otherwise continue)',
    )
    .option('--directory <path>', 'where to mount a file system (default: where it is mounted now, or /srv/POOL)')
    .option('--guid <guid>', 'pick one of several pools with this name')
    .action(run);
}

async function run(name: string, flags: Flags): Promise<void> {
  const pool = parsePoolName(name);
  const { format, directory } = flags;
  const failmode =
    flags.failmode === undefined ? undefined : POOL_PARAMETERS.failmode.parse('--failmode', flags.failmode);
  if (directory !== undefined && !/^\/[^\p{Cc}]+$/u.test(directory))
    throw invalid('--directory', 'an absolute path other than /', directory);
  const target = { pool, ...whereFrom(flags) };
  const { planSetup } = await import('../../operations/setup/plan.ts');
  const planning = planSetup(target, { failmode, directory }).then((plan) => {
    // A file for crmsh or cibadmin is loaded in one step, so it cannot stop a resource first.
    if (format !== 'pcs' && plan.changes.length > 0) throw refusal(stepsFor(plan.changes));
    return plan;
  });
  const plan = await attempting(`cannot print the configuration of ${pool}`, planning);
  const lines = await FORMATS[format](plan);
  for (const note of plan.notes) console.error(printable(`${pool}: ${note}`));
  print({}, plan, () => (plan.isOnlyToCompare ? lines.map((line) => `# ${line}`.trimEnd()) : lines));
}

function stepsFor(changes: readonly Change[]): string {
  const ids = changes.map(({ id }) => id).join(', ');
  const settings = changes.flatMap(({ id, parameters }) =>
    Object.entries(parameters).map(([key, value]) => `, set ${key}=${shellWord(value)} on ${id}`),
  );
  return (
    `the data is in the hands of ${ids}, which must open it anew through the gate. Stop ${ids}${settings.join('')}, ` +
    `and run this again. Start ${ids} once the result is loaded. With --format pcs, the commands include these steps.`
  );
}
