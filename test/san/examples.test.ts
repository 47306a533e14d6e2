// Pacemaker 3, pcs 0.12 and crmsh 5 load every set-up without a warning. They run from the nodes' root, with no guest.
import { expect } from 'vitest';
import { loadAllForms } from '../support/cib-file.ts';
import { packagesLayer } from '../support/san/layers.ts';
import { sanTest } from '../support/san/suite.ts';
import { exampleFile, EXAMPLES, PRINTED, printedFile } from '../support/setups.ts';
import { testScope } from '../support/test-scope.ts';

const LONG = { tags: 'long' };
const root = () => `${packagesLayer()}/root`;

for (const name of EXAMPLES) {
  sanTest(`the example ${name}`, LONG, async () => {
    const xml = await loadAllForms(testScope(), (form) => exampleFile(name, form), { root: root() });
    expect(xml).toContain('validate-with="pacemaker-4.');
  });
}

for (const [name, { resources }] of Object.entries(PRINTED)) {
  sanTest(`what mmpctl pacemaker prints for ${name}`, LONG, async () => {
    const scope = testScope();
    const xml = await loadAllForms(scope, (form) => printedFile(scope, name, form), { root: root(), resources });
    expect(xml).toContain('validate-with="pacemaker-4.');
  });
}
