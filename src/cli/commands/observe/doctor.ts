import type { Command } from 'commander';
import { MmpError } from '../../../base/errors.ts';
import { printable } from '../../../base/text.ts';
import { parsePoolName } from '../../../base/values.ts';
import type { Finding } from '../../../operations/doctor/finding.ts';
import type { TimeoutReport } from '../../../operations/doctor/timeout-checks.ts';
import type { TestReport } from '../../../operations/reservations/test-pool.ts';
import { seconds } from '../../../protocol/words.ts';
import { fields, print } from '../../output.ts';
import { waiting } from '../../waiting.ts';
import { targetCommand, type TargetFlags, whereFrom } from '../lifecycle/operating.ts';

interface Flags extends TargetFlags {
  readonly testReservations?: string;
}

export function addDoctor(program: Command): void {
  targetCommand(program, 'doctor', 'check the live cluster, and print the fix for each finding; changes nothing')
    .option(
      '--test-reservations <pool>',
      'instead, claim this exported pool and test that its storage refuses a writer without a key',
    )
    .action((flags: Flags) =>
      flags.testReservations === undefined ? checkCluster(flags) : testStorage(flags.testReservations, flags),
    );
}

async function checkCluster(flags: Flags): Promise<void> {
  if (flags.device || flags.guid !== undefined)
    throw new MmpError('usage', '-d and --guid go with --test-reservations.');
  const { diagnose } = await import('../../../operations/doctor/doctor.ts');
  const { pools, findings, timeouts } = await diagnose();
  const summary = `${findings.length || 'no'} finding(s) for ${pools.join(', ') || 'a cluster without pools'}`;
  print(flags, { pools, findings, timeouts }, () => [
    ...timeouts.flatMap(timeoutLines),
    ...findings.flatMap(findingLines),
    summary,
  ]);
  if (findings.some(({ severity }) => severity === 'error')) process.exitCode = 1;
}

function timeoutLines({ pool, timeouts, advice }: TimeoutReport): string[] {
  const rows = timeouts.map(
    ({ ms, meaning }) => `${(ms === undefined ? 'for ever' : seconds(ms)).padStart(10)}  ${meaning}`,
  );
  return [`Time-outs around ${pool} on this node:`, ...rows, ...advice, ''];
}

function findingLines({ severity, check, message, fix, commands = [] }: Finding): string[] {
  return [
    ...fields([
      [severity, `${message} [${check}]`],
      ['fix', fix],
      ...commands.map((line) => ['', `  ${line}`] as const),
    ]),
    '',
  ];
}

async function testStorage(name: string, flags: Flags): Promise<void> {
  const target = { pool: parsePoolName(name), ...whereFrom(flags) };
  const { testReservations } = await import('../../../operations/reservations/test-pool.ts');
  const report = await waiting((options) => testReservations(target, options));
  for (const note of report.notes) console.error(printable(`${report.pool}: ${note}`));
  print(flags, report, () => report.luns.map(verdictLine));
  if (report.result !== 'passed') process.exitCode = 1;
}

function verdictLine({ path, result, reason }: TestReport['luns'][number]): string {
  switch (result) {
    case 'passed':
      return `${path} passed: it refuses a writer without a key, accepts a preemption with abort, and then refuses the old holder.`;
    case 'failed':
      return `${path} FAILED: ${reason}.`;
    case 'untested':
      return `${path} cannot be tested from this node, because ${reason}.`;
  }
}
