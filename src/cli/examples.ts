// The examples that `mmpctl help COMMAND` and the manual page show. test/manual/examples.test.ts types them.
import type { Command } from 'commander';

export type Example = readonly [purpose: string, line: string];

/** By the name of the command. */
export const EXAMPLES: Readonly<Record<string, readonly Example[]>> = {
  create: [
    ['Make a pool of one empty disk', 'mmpctl create tank /dev/mapper/tank0'],
    [
      'Make a pool for a mirror, with a small third disk to break ties',
      'mmpctl create tank mirror /dev/mapper/tank0 /dev/mapper/tank1 witness /dev/mapper/tank9',
    ],
    [
      'Guard existing data, with the heartbeats on a small disk of their own',
      'mmpctl create home /dev/mapper/home-labels=/dev/mapper/home',
    ],
  ],
  adopt: [
    ['See what would be written', "mmpctl adopt tank -d '/dev/disk/by-id/wwn-*' --dry-run"],
    ['Guard the ZFS pool tank', "mmpctl adopt tank -d '/dev/disk/by-id/wwn-*' --yes"],
  ],
  import: [
    ['Take the pool. Its data appears in /dev/mmp/tank', "mmpctl import tank -d '/dev/mapper/tank*'"],
    ['Only read the data, whoever has the pool', "mmpctl import tank -d '/dev/mapper/tank*' --read-only"],
  ],
  export: [['Give the pool up, after you have unmounted its data', 'mmpctl export tank']],
  run: [
    [
      'Run a script on one node at a time, and wait up to 10 min for a turn',
      'mmpctl run backup -d /dev/mapper/lock --owner-wait 600 -- ./nightly.sh',
    ],
  ],
  check: [['Go on only if this node still owns the pool', 'mmpctl check tank && echo "tank is still ours"']],
  clear: [['Resume the pool once its disks are back', 'mmpctl clear tank']],
  split: [['Take one side of the mirror away, as the new pool copy', 'mmpctl split tank copy /dev/mapper/tank1']],
  reguid: [
    [
      "Make the array's snapshot of tank a pool of its own, named clone",
      "mmpctl reguid tank -d '/dev/mapper/snap*' --name clone",
    ],
  ],
  destroy: [['End a pool that no node has imported', "mmpctl destroy tank -d '/dev/mapper/tank*'"]],

  add: [
    ['Add two disks that ZFS or md is to mirror', 'mmpctl add tank mirror /dev/mapper/tank2 /dev/mapper/tank3'],
    ['Add a small disk that only breaks ties', 'mmpctl add tank witness /dev/mapper/tank9'],
  ],
  attach: [['Add tank1 as a mirror of the member tank0', 'mmpctl attach tank /dev/mapper/tank0 /dev/mapper/tank1']],
  replace: [
    ['Replace the member tank1 by the new disk tank2', 'mmpctl replace tank /dev/mapper/tank1 /dev/mapper/tank2'],
  ],
  detach: [['Take tank1 out of its mirror, after ZFS or md has let it go', 'mmpctl detach tank /dev/mapper/tank1']],
  remove: [['Remove the group that mmpctl status shows as mirror-1', 'mmpctl remove tank mirror-1']],
  offline: [['Stop using a disk while it is serviced', 'mmpctl offline tank /dev/mapper/tank1']],
  online: [
    ['Use a disk again', 'mmpctl online tank /dev/mapper/tank1'],
    ['Use all of a disk that has grown', 'mmpctl online -e tank /dev/mapper/tank1'],
  ],
  resynced: [['Record that ZFS or md has brought tank1 up to date', 'mmpctl resynced tank /dev/mapper/tank1']],
  reopen: [['Look for missing disks now, in one more place', "mmpctl reopen tank -d '/dev/disk/by-id/wwn-*'"]],
  labelclear: [['Free a disk of a pool that you no longer need', 'mmpctl labelclear --force /dev/mapper/tank1']],

  evict: [['Keep node-b from writing to the pool', 'mmpctl evict tank node-b']],
  readmit: [['Let node-b import the pool again', 'mmpctl readmit tank node-b']],

  list: [
    ['List the pools that this node has imported', 'mmpctl list'],
    ['List the pools on some disks, whoever has them', "mmpctl list -d '/dev/mapper/tank*'"],
  ],
  get: [
    ['Show all properties', 'mmpctl get all tank'],
    ['Print one value, for a script', 'mmpctl get -H -o value owner tank'],
  ],
  set: [['Write a heartbeat every 5 s from now on', 'mmpctl set interval=5000 tank']],

  status: [['Show the state of the pool on this node, and its cause', 'mmpctl status tank']],
  inspect: [['Find out what a disk holds, and who is using it', 'mmpctl inspect /dev/mapper/tank0']],
  reservations: [
    ['Show which node the storage lets write', "mmpctl reservations tank -d '/dev/mapper/tank*'"],
    ['Remove the keys that a dead owner has left', "mmpctl reservations tank -d '/dev/mapper/tank*' --clear"],
  ],
  watch: [['From another node, report every 2 s, three times', "mmpctl watch tank -d '/dev/mapper/tank*' 2 3"]],
  iostat: [['Report every 2 s, three times', 'mmpctl iostat tank 2 3']],
  history: [['Show what has happened, without the single heartbeats', 'mmpctl history tank --events']],
  metrics: [
    [
      'Write the file that the node exporter collects',
      'mmpctl metrics --output /var/lib/prometheus/node-exporter/mmp.prom',
    ],
  ],
  doctor: [
    ["Check the cluster's set-up", 'mmpctl doctor'],
    [
      'Test that the storage enforces reservations, while tank is exported',
      "mmpctl doctor --test-reservations tank -d '/dev/mapper/tank*'",
    ],
  ],
  pacemaker: [
    [
      'Print the pcs commands that put an adopted ZFS pool under the cluster',
      "mmpctl pacemaker tank -d '/dev/disk/by-id/wwn-*-part9'",
    ],
  ],

  'install-agents': [['Let Pacemaker find the agents of this installation', 'mmpctl install-agents']],
};

/** Comes after the last command has been added. The text is put together only when help is asked for. */
export function addExamples(program: Command): void {
  for (const command of program.commands) {
    const examples = EXAMPLES[command.name()];
    if (examples) command.addHelpText('after', () => helpText(examples));
  }
}

function helpText(examples: readonly Example[]): string {
  const heading = examples.length > 1 ? 'Examples:' : 'Example:';
  return `\n${heading}\n${examples.map(([purpose, line]) => `  ${purpose}:\n    ${line}`).join('\n\n')}`;
}
