import { existsSync } from 'node:fs';
import { execa } from 'execa';
import { describe, expect, test } from 'vitest';
import { AGENTS } from '../../src/agent/agents.ts';
import { metaData, referencePage } from '../../src/agent/description.ts';
import { packageFile } from '../../src/linux/paths.ts';
import { testIf } from '../support/requires.ts';

const SCHEMA = ['/usr/share', '/usr/lib', '/usr/lib64'].map((top) => `${top}/pcs/data/ocf-1.1.rng`).find(existsSync);

test('the reference page is that of the tables', async () => {
  await expect(`${referencePage(AGENTS)}\n`).toMatchFileSnapshot(packageFile('docs/agent-parameters.md'));
});

describe.each(AGENTS)('$name', (agent) => {
  test('the stored meta-data is that of the table', async () => {
    expect(metaData(agent)).not.toContain('"undefined"');
    await expect(metaData(agent)).toMatchFileSnapshot(packageFile(`ocf/lib/${agent.name}.xml`));
  });

  testIf({ pcs: SCHEMA, xmllint: existsSync('/usr/bin/xmllint') })('its meta-data is valid OCF 1.1', async () => {
    const { stdout } = await execa(packageFile(`ocf/${agent.name}`), ['meta-data'], { extendEnv: false });
    const validate = (input) => execa('xmllint', ['--noout', '--relaxng', SCHEMA, '-'], { input, reject: false });
    expect(await validate(stdout)).toMatchObject({ exitCode: 0, stderr: '- validates' });
    expect((await validate(stdout.replace('<version>1.1</version>', ''))).exitCode).not.toBe(0);
  });

  test('every default is a value that its parameter takes', () => {
    for (const [name, parameter] of Object.entries(agent.parameters)) {
      if (parameter.default !== undefined) expect(() => parameter.parse(name, parameter.default)).not.toThrow();
    }
  });
});
