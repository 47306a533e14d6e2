// The layers of src/, which `npm run lint` enforces. docs/architecture.md says what each is for.
// A folder imports only from itself and from the rows above it. Imports of types count too.
export const LAYERS = [
  ['base'],
  ['protocol'],
  ['format', 'settings'],
  ['linux'],
  ['control'],
  ['disks'],
  ['gate', 'probe', 'pacemaker'],
  ['operations', 'standby'],
  ['holder', 'controller'],
  ['cli', 'agent'],
  ['fence'],
  ['entries'],
];

const within = (folders) => `^src/(${folders.join('|')})/`;

const layerRules = LAYERS.flatMap((row, depth) =>
  row.map((folder) => ({
    name: `layer-${folder}`,
    from: { path: within([folder]) },
    to: { path: '^src/', pathNot: within([folder, ...LAYERS.slice(0, depth).flat()]) },
  })),
);

const rules = [
  ...layerRules,
  { name: 'no-cycle', from: {}, to: { circular: true } },
  { name: 'no-unresolved-import', from: {}, to: { couldNotResolve: true } },
  // These also run in the simulator, so the outside world reaches them only through the protocol's ports.
  { name: 'no-outside-world', from: { path: within(['base', 'protocol']) }, to: { pathNot: '^src/' } },
  {
    name: 'no-file-outside-a-layer',
    from: {},
    module: { path: '^src/', pathNot: within(LAYERS.flat()), numberOfDependentsLessThan: 100 },
  },
];

export default {
  forbidden: rules.map((rule) => ({ severity: 'error', ...rule })),
  options: {
    tsPreCompilationDeps: true,
    doNotFollow: { path: 'node_modules' },
    enhancedResolveOptions: { exportsFields: ['exports'], conditionNames: ['import', 'node', 'default'] },
  },
};
