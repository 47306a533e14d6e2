// Each safety rule of the protocol, as the text in src/protocol/ that upholds it and the text that takes it out.
// `seed` is where the search for a history that breaks begins. It only saves time.

export const MUTATIONS = [
  {
    rule: 'a lease starts before the read that precedes the write',
    edits: [
      [
        'heartbeat.ts',
        'renewal(device.guid, untilMs);',
        'renewal(device.guid, untilMs - startMs + tenure.world.clock.nowMs());',
      ],
    ],
  },
  {
    rule: 'a write that ends after the lease renews nothing',
    edits: [
      ['lease.ts', 'if (complete || !this.valid) return;', 'if (complete) return;'],
      [
        'tenure.ts',
        "    this.lease.revoke();\n    this.emit({ kind: 'suspended', cause });",
        "this.emit({ kind: 'suspended', cause });",
      ],
      [
        'tenure.ts',
        "if (this.state.kind !== 'online') return;\n      this.armExpiry();",
        "if (this.state.kind === 'suspended' && lease.valid) { this.enter({ kind: 'online' }); this.emit({ kind: 'resumed', untilMs: lease.untilMs, afterMs: 0, cause: '' }); } if (this.state.kind !== 'online') return; this.armExpiry();",
      ],
      [
        'heartbeat.ts',
        "tenure.signer.sign('beat', guid), tenure.lease.untilMs)",
        "tenure.signer.sign('beat', guid), Infinity)",
      ],
    ],
  },
  {
    rule: 'the wait is longer than the lease',
    edits: [['timing.ts', 'return 4 * intervalMs + delayMs;', 'return 3 * intervalMs;']],
  },
  {
    rule: 'an importer needs a majority of the voters',
    edits: [
      ['quorum.ts', 'present.size >= fewest && ', ''],
      [
        'quorum.ts',
        'countIn({ devices }: Requirement, present: ReadonlySet<Guid>): number {',
        "countIn({ devices, what }, present) { if (what === 'voting devices') return Infinity;",
      ],
    ],
  },
  {
    rule: 'a lease needs a set that every importer sees',
    edits: [['lease.ts', 'complete = count(device);', 'complete = true;']],
  },
  {
    rule: 'a resume needs proof that nobody else has owned the pool',
    edits: [
      [
        'held-device.ts',
        '  judge(slots: readonly Slot[], leased: boolean): Verdict {',
        "judge(slots: readonly Slot[], leased: boolean): Verdict { if (!leased) return { kind: 'intact' };",
      ],
    ],
  },
  {
    rule: 'the absence of a rival is no such proof: it takes anchors',
    edits: [['held-device.ts', 'if (anchors < ANCHORS_NEEDED)', 'if (leased && anchors < ANCHORS_NEEDED)']],
  },
  {
    rule: 'a resume claims the disks again',
    edits: [['resume.ts', 'partly: { order, stillOurs }', 'partly: { order: [], stillOurs }']],
  },
  {
    rule: 'an unreadable slot is not clean',
    edits: [
      ['watch.ts', 'if (unreadable && !this.rules.tolerateUnreadable)', 'if (false)'],
      [
        'slots.ts',
        "slot.kind === 'valid' && slot.block.kind === 'clean'",
        "slot.kind !== 'valid' || slot.block.kind === 'clean'",
      ],
    ],
  },
  {
    rule: 'one clean mark does not make a device clean',
    edits: [['slots.ts', 'return slots.every((slot) =>', 'return slots.some((slot) =>']],
  },
  {
    rule: "a standby's credit needs a fresh read that agrees",
    edits: [['watch.ts', 'device?.fingerprint === sighting.fingerprint &&', 'device &&']],
  },
  {
    rule: 'a claim overwrites only what is unchanged',
    edits: [['claim.ts', 'found.fingerprint === slots[index]?.fingerprint, slots', 'true, slots']],
  },
  {
    rule: 'a change of voters passes through a joint configuration',
    edits: [['reconfigure.ts', ' || !sameQuorum(config.groups, next.groups);', ';']],
  },
  {
    rule: 'a change is acknowledged only when every importer must see it',
    edits: [['reconfigure.ts', 'committed = count(device.guid);', 'committed = true;']],
  },
  {
    rule: 'missing members are recorded before the gate opens',
    edits: [['import-pool.ts', 'await recordMissing(tenure);', '']],
  },
  {
    rule: 'the lease is cut before a shorter interval is published',
    edits: [['heartbeat.ts', 'if (intervalMs < tenure.signer.intervalMs) {', 'if (false) {']],
  },
  {
    rule: 'an importer goes by the interval in the blocks',
    edits: [['slots.ts', 'return longestMs || waitMs(', 'return waitMs(']],
  },
  {
    rule: 'the old GUID is kept until every voter has the new one',
    breaks: ['a calm ends with one owner'],
    seed: 14498,
    edits: [['reconfigure.ts', '!membersOf(config.groups).some(isBehind)', 'true']],
  },
];
