// fence_mmp described for Pacemaker and pcs, in the form that the fence agents of ClusterLabs use.
import { buildXml, defined } from '../agent/description.ts';
import { FENCE_ACTIONS, FENCE_PARAMETERS, type FenceParameter } from '../settings/fence-parameters.ts';

export const FENCE_AGENT = {
  name: 'fence_mmp',
  summary: 'Fence agent that evicts a node from pools of shared disks',
  description:
    'Fences a node by evicting it from pools of ocf-mmp, through the disks alone. It succeeds only if the node ' +
    'provably cannot write to them: the storage refuses it, its lease has run out under a watchdog, or it had ' +
    'exported. It does not switch the node off, and protects nothing but the pools. Configure it with the meta ' +
    'attribute `provides=unfencing`.',
} as const;

export const FENCE_OPTIONS: readonly (readonly [string, FenceParameter])[] = Object.entries(FENCE_PARAMETERS);

/** Such as `-o, --action`. */
export function flagsOf(name: string, { short }: FenceParameter): string {
  return short ? `-${short}, --${name}` : `--${name}`;
}

/** The launcher prints a copy of it, ocf/lib/fence/metadata.xml, because Pacemaker waits only a few seconds for it. */
export function fenceMetadata(): string {
  // `automatic` has a node readmitted when it joins, and not as the second half of a reboot. There is no `on_target`,
  // since only its owner can change a pool that has one owner.
  const action = (name: string): object => ({ $: name === 'on' ? { name, automatic: '1' } : { name } });
  return buildXml({
    'resource-agent': {
      $: { name: FENCE_AGENT.name, shortdesc: FENCE_AGENT.summary },
      longdesc: FENCE_AGENT.description.replaceAll('`', ''),
      'vendor-url': '',
      parameters: { parameter: FENCE_OPTIONS.map(([name, parameter]) => parameterElement(name, parameter)) },
      actions: { action: Object.keys(FENCE_ACTIONS).map(action) },
    },
  });
}

function parameterElement(name: string, parameter: FenceParameter): object {
  const { required, replacedBy, choices, summary } = parameter;
  const obsoletes = FENCE_OPTIONS.find(([, other]) => other.replacedBy === name)?.[0];
  return {
    $: defined({ name, unique: '0', required: required ? '1' : '0', deprecated: replacedBy && '1', obsoletes }),
    getopt: { $: { mixed: `${flagsOf(name, parameter)}=[${name}]` } },
    content: {
      $: defined({ type: choices ? 'select' : 'string', default: parameter.default }),
      option: choices?.map((value) => ({ $: { value } })),
    },
    shortdesc: { $: { lang: 'en' }, '#text': summary },
  };
}
