// What Pacemaker is configured to do when one of a resource's operations fails.
import type { Configuration } from './configuration.ts';

export interface OnFailPolicy {
  /** One for each enabled monitor. */
  readonly monitors: readonly string[];
  /** What a failure reported from outside leads to. */
  readonly asyncmon: string;
}

export function onFailPolicy(configuration: Configuration, id: string): OnFailPolicy {
  const primitive = configuration.primitive(id);
  const policy = (setting: string | undefined): string => setting?.toLowerCase() ?? 'restart';
  return {
    monitors: configuration.operations(primitive, 'monitor').map((settings) => policy(settings['on-fail'])),
    asyncmon: policy(configuration.operationSetting(primitive, 'asyncmon', 'on-fail')),
  };
}
