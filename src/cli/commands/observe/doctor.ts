import type { Command } from 'commander';
import type { Finding } from '../../../doctor/finding.ts';
import { fields, JSON_FLAG, type JsonFlag, print } from '../../output.ts';

export function addDoctor(program: Command): void {
  program
    .command('doctor')
    .description('check the live cluster, and print the fix for each finding; changes nothing')
    .option(...JSON_FLAG)
    .action(async (flags: JsonFlag) => {
      const { diagnose } = await import('../../../doctor/doctor.ts');
      const { pools, findings } = await diagnose();
      const summary = `${findings.length || 'no'} finding(s) for ${pools.join(', ') || 'a cluster without pools'}`;
      print(flags, { pools, findings }, () => [...findings.flatMap(lines), summary]);
      if (findings.some(({ severity }) => severity === 'error')) process.exitCode = 1;
    });
}

function lines({ severity, check, message, fix, commands = [] }: Finding): string[] {
  return [
    ...fields([
      [severity, `${message} [${check}]`],
      ['fix', fix],
      ...commands.map((line) => ['', `  ${line}`] as const),
    ]),
    '',
  ];
}
