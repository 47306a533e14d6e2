// The checks of how ocf-mmp is installed on this node.
import { lacksUdevRules } from '../udev-rules.ts';
import type { Finding } from './finding.ts';

export function* checkNode(): Iterable<Finding> {
  if (!lacksUdevRules()) return;
  yield {
    check: 'no-udev-rules',
    severity: 'warning',
    message: "This node lacks ocf-mmp's udev rules, so udev may start LVM or md on a gate, and a stop then fails.",
    fix: 'Reinstall the .deb. With any other installation, run mmpctl install-agents.',
  };
}
