// Each refusal and alarm names the pool and the disk, and its advice works when it is followed to the letter.
//   given    steps that provoke it                request  the line that gets the message, with the exit code `code`
//   says     what the message has to match        follow   the advice. TYPED stands for the commands in the message
//   then     what has to succeed afterwards: by default the request
import { readFileSync, writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { attachLoop, canLoop, hasTool, mount } from '../support/loop.ts';
import { testIf } from '../support/requires.ts';
import { commandsIn, nightShift } from './night-shift.ts';

const TYPED = Symbol('the commands in the message');

const create = (spec, name = 'tank') => `mmpctl create ${name} --interval 1000 ${spec.replace(/\bd\d/g, './$&')}`;
const on = (disks) => disks.replace(/\S+/g, '-d $&');
const take = (disks, flags = '') => `mmpctl import tank --gate none ${on(disks)} ${flags}`;
const held = (spec) => [create(spec), take(spec.match(/\bd\d/g).join(' '))];
const EXPORT = 'mmpctl export tank';
const STATUS = 'mmpctl status tank';
const crash = ({ a }) => a.crash();
const until =
  (state) =>
  ({ a }) =>
    a.until(state);
const HEALTHY = [until('online'), `! ${STATUS} | grep -e resync: -e ALARM:`];
/** Leaves the last of `disks` older than the others. */
const turnBack = (disks) => {
  const [last, cycle] = [disks.split(' ').at(-1), [take(disks), EXPORT]];
  return [...cycle, `cp ${last} old`, ...cycle, ...cycle, `cp old ${last}`];
};
const zero = (disk, mib) => `dd if=/dev/zero of=${disk} bs=1M count=${mib} conv=notrunc,fsync`;
const EXT4 = { e2fsprogs: hasTool('mkfs.ext4') };

/** As e2fsck leaves the MMP block of an ext4 file system when it crashes. */
function markAsChecked(image) {
  const bytes = readFileSync(image);
  bytes.writeUInt32LE(0xe24d4d50, bytes.indexOf('PMM\0') + 4);
  writeFileSync(image, bytes, { flush: true });
}

/** A busy machine may be slower to start than it was, and is then told to raise the time-out again. */
async function raiseTimeOut(type, timeoutS, text) {
  const [, moreS] = /raise it by (\d+) s/.exec(text);
  const raisedS = timeoutS + Number(moreS);
  const outcome = await type(`b: ${take('d0', `--timeout ${raisedS}`)}`);
  if (outcome.code !== 0) await raiseTimeOut(type, raisedS, outcome.text);
}

const IMPORTS = {
  'a live owner': {
    given: held('d0'),
    request: `b: ${take('d0')}`,
    code: 16,
    says: /^cannot import tank: in use by node-a.* Export it there/,
    follow: [EXPORT],
  },
  'no quorum': {
    given: [create('d0 d1')],
    request: take('d0'),
    says: /^cannot import tank: .*\/d1\. Restore the paths, or name more devices\.$/,
    then: [take('d0 d1')],
  },
  'a time-out that is too short': {
    given: [...held('d0'), crash],
    request: `b: ${take('d0', '--timeout 2')}`,
    says: /^cannot import tank: the time-out is too short.* node-a .* raise it by \d+ s or more/m,
    follow: (text) => [({ type }) => raiseTimeOut(type, 2, text)],
    then: ['b: mmpctl check tank'],
  },
  'two pools of one name': {
    given: [create('d0'), create('d1')],
    request: take('d0 d1'),
    says: /2 pools have that name: \w{16} on .*\/d[01], \w{16} on .*\/d[01]\. Give the GUID/,
    then: (text) => [take('d0 d1', `--guid ${/(\w{16}) on [^,]*\/d1/.exec(text)[1]}`), `${STATUS} | grep /d1`],
  },
  'a disk and its copy': {
    given: [create('d0'), 'cp d0 d1'],
    request: take('d0 d1'),
    says: /^cannot import tank: .*\/d0 and .*\/d1 both claim.* mmpctl reguid, with --name and -d for the copy alone/,
    follow: ['mmpctl reguid tank --name copy -d d1'],
  },
  'a namesake that is held': {
    given: [...held('mirror d0 d1'), create('d2')],
    request: take('d2'),
    says: /^cannot import tank: this node has tank with GUID \w+ already, on .*\/d0 and 1 more, .* Export it first\.$/,
    follow: [EXPORT],
  },
  'a member that has gone back in time': {
    given: [create('d0 d1'), ...turnBack('d0 d1')],
    request: take('d0 d1'),
    says: /^cannot import tank: .*\/d1 has gone back in time.* --accept-rollback/,
    then: [take('d0 d1', '--accept-rollback')],
  },
  'a disk that is read-only': {
    needs: { loop: canLoop },
    given: [
      create('d0'),
      ({ scope, folder, perform }) => {
        const { path } = attachLoop(scope, `${folder}/d0`);
        // The flag outlasts the attachment.
        scope.defer(() => perform([`blockdev --setrw ${path}`]));
        return perform([`ln -s ${path} lun`, 'blockdev --setro lun']);
      },
    ],
    request: take('lun'),
    says: /^cannot import tank: .*\/lun: it is read-only here\. Give this node write access/,
    follow: ['blockdev --setrw lun'],
  },
  'a run on a pool that is held': {
    given: held('d0'),
    request: 'mmpctl run tank --gate none -d d0 -- true',
    says: /^cannot run on tank: .* Export it first/,
    follow: [EXPORT],
  },
  'an export under a mount': {
    needs: { loop: canLoop, ...EXT4 },
    given: [
      'truncate -s 16M d0 && mmpctl create tank --interval 10s ./d0 && mmpctl import tank --gate fs -d d0',
      async ({ a, scope, perform }) => {
        const { data } = (await a.status()).devices[0];
        await perform([`mkfs.ext4 -q ${data}`]);
        mount(scope, data);
      },
    ],
    request: EXPORT,
    says: /^cannot export tank: \/dev\/\S+ is in use: mounted on \S+\. Unmount/,
    follow: (text) => [`umount ${/mounted on (\S+)\./.exec(text)[1]}`],
  },
};

const WRONG_POOL = {
  'a change of a pool that another node has': {
    given: held('d0'),
    request: 'b: mmpctl set comment=x tank -d d0',
    code: 16,
    says: /of tank: in use by node-a.* Run this on node-a, or export it there first\.$/,
    then: ['mmpctl set comment=x tank -d d0'],
  },
  'a GUID that is not that of the held pool': {
    given: held('d0'),
    request: 'mmpctl set comment=x tank --guid 0123456789abcdef',
    says: /the tank that is imported here has the GUID \w{16}\./,
    then: (text) => [`mmpctl set comment=x tank --guid ${/GUID (\w{16})/.exec(text)[1]}`],
  },
  'a -d that does not lead to the held pool': {
    given: held('d0'),
    request: 'mmpctl attach tank ./d0 ./d1 -d d1',
    says: /no such pool.* For the tank that is imported here, leave out -d\.$/,
    then: ['mmpctl attach tank ./d0 ./d1'],
  },
  'a change of an exported pool': {
    given: [create('d0')],
    request: 'mmpctl set comment=x tank',
    says: /of tank: it is not imported on this node.* -d PATH/,
    then: ['mmpctl set comment=x tank -d d0'],
  },
  'reopen of an exported pool': {
    given: [create('d0')],
    request: 'mmpctl reopen tank',
    says: /^cannot reopen tank: it is not imported on this node\.$/,
    follow: [take('d0')],
  },
  'a watch that knows of no disks': {
    given: [create('d0')],
    request: 'mmpctl watch tank 0.1 1',
    code: 2,
    says: /^cannot watch tank: say where its devices are, with -d/,
    then: ['mmpctl watch tank 0.1 1 -d d0'],
  },
  'questions to a holder that has died': {
    given: [...held('d0'), crash],
    request: 'mmpctl check tank; mmpctl clear tank; mmpctl history tank',
    says: /^(cannot .* tank: its holder .* has died\. Export the pool\.\n?){3}$/,
    follow: [EXPORT, take('d0')],
  },
};

const NEW_DISKS = {
  'create on a member of an exported pool': {
    given: [create('d0', 'other')],
    request: create('d0'),
    says: /^cannot create tank: .*\/d0 is a member of the pool other\. Use --force/,
    then: [`${create('d0')} --force`],
  },
  'create on a file system': {
    needs: EXT4,
    given: ['mkfs.ext4 -q d0 && cp d0 before'],
    request: create('d0'),
    says: /^cannot create tank: .*\/d0 holds an ext4 .* as LABELS=DATA/,
    then: [create('d1=d0'), take('d1 d0'), 'cmp d0 before'],
  },
  'create on a disk that e2fsck has left marked': {
    needs: EXT4,
    given: ['mkfs.ext4 -q -O mmp,^metadata_csum d0', ({ folder }) => markAsChecked(`${folder}/d0`)],
    request: `${create('d0')} --force`,
    code: 16,
    says: /^cannot create tank: .*\/d0 is in use by e2fsck/,
    follow: [TYPED],
  },
  "create with another pool's member as data": {
    given: [create('d0', 'other')],
    request: create('d1=d0'),
    says: /^cannot create tank: .*\/d0 has MMP labels, of the pool other,/,
    follow: [TYPED],
  },
  'create on a disk that has shrunk for good': {
    given: [create('d0', 'other'), 'truncate -s 3M d0'],
    request: `${create('d0')} --force`,
    says: /^cannot create tank: .*\/d0: it has 3145728 bytes here, and its labels say 4194304/,
    follow: () => [/`(dd if=.*?)`/.exec(readFileSync('docs/runbook.md', 'utf8'))[1].replace('DEVICE', 'd0')],
  },
  'labelclear of a live member': {
    given: held('mirror d0 d1'),
    request: 'b: mmpctl labelclear --force ./d1',
    code: 16,
    says: /^cannot clear .*\/d1: in use by node-a.* the pool tank\. If it is the right disk, export tank there first\.$/,
    follow: [EXPORT],
  },
  'a spare as a member': {
    given: held('d0 spare d1'),
    request: 'mmpctl add tank --force ./d1',
    says: /^cannot add to tank: .*\/d1 is one of its spares\. Remove it first/,
    follow: ['mmpctl remove tank ./d1'],
  },
  'a mirror of a witness': {
    given: held('d0 witness d1'),
    request: 'mmpctl attach tank ./d1 ./d2',
    says: /^cannot attach to tank: .*\/d1 is a witness device, which cannot be mirrored\. Use add/,
    then: ['mmpctl add tank witness ./d2'],
  },
};

const MEMBERS = {
  'detach of the only disk': {
    given: held('d0'),
    request: 'mmpctl detach tank ./d0',
    says: /^cannot detach from tank: .*\/d0 is no leg of a mirror.* Use replace\.$/,
    then: ['mmpctl replace tank ./d0 ./d1'],
  },
  'detach of one of two disks': {
    given: held('d0 d1'),
    request: 'mmpctl detach tank ./d1',
    says: /\/d1 is no leg of a mirror.* Use remove\.$/,
    then: ['mmpctl remove tank ./d1'],
  },
  'remove of a leg of the only mirror': {
    given: held('mirror d0 d1'),
    request: 'mmpctl remove tank ./d1',
    says: /^cannot remove from tank: .*\/d1 is part of mirror-0\. Use detach\.$/,
    then: ['mmpctl detach tank ./d1'],
  },
  'replace with no spare': {
    given: held('mirror d0 d1'),
    request: 'mmpctl replace tank ./d1 spare',
    says: /^cannot replace in tank: it has no idle spare\. Add one, or name a new disk/,
    follow: ['mmpctl add tank spare ./d2', 'mmpctl reopen tank -d d2'],
  },
  'reguid without a witness': {
    given: [...held('mirror d0 d1 witness d2'), 'mmpctl offline tank ./d2'],
    request: 'mmpctl reguid tank',
    says: /^cannot reguid tank: .*\/d2 is not online.* Bring it online, or give --missing-ok\.$/,
    then: ['mmpctl reguid tank --missing-ok'],
  },
  'split without a leg': {
    given: [...held('mirror d0 d1'), 'mmpctl offline tank ./d1'],
    request: 'mmpctl split tank copy',
    says: /^cannot split tank: .*\/d1 is not online\. Bring it online/,
    follow: ['mmpctl online tank ./d1', 'mmpctl resynced tank ./d1'],
  },
  'a spare that has got a file system': {
    needs: EXT4,
    given: [...held('mirror d0 d1 spare d2'), 'mkfs.ext4 -qF -E nodiscard d2 2M'],
    request: 'mmpctl replace tank ./d1 spare',
    says: /in tank: .*\/d2 holds an ext4 .* --force/,
    then: ['mmpctl replace --force tank ./d1 spare', ...HEALTHY, EXPORT, take('d0 d1 d2'), ...HEALTHY],
  },
  'an offline member that has got a file system': {
    needs: EXT4,
    given: [...held('mirror d0 d1'), 'mmpctl offline tank ./d1', 'mkfs.ext4 -qF -E nodiscard d1 2M'],
    request: 'mmpctl online tank ./d1',
    says: /in tank: .*\/d1 holds an ext4 .* replace --force/,
    then: ['mmpctl replace --force tank ./d1', 'mmpctl resynced tank ./d1', ...HEALTHY],
  },
  ...Object.fromEntries(
    ['mirror', 'raidz1'].map((kind) => [
      `a member of a ${kind} that was imported apart`,
      {
        given: [create(`${kind} d0 d1 d2`), `b: ${take('d2', '--missing-ok')} && ${EXPORT}`, take('d0 d1')],
        request: 'mmpctl online tank ./d2',
        says: /in tank: it was imported apart.*\/d2/,
        follow: [TYPED],
        then: [`${STATUS} | grep 'resync: .*/d2'`, 'mmpctl resynced tank ./d2', ...HEALTHY],
      },
    ]),
  ),
};

const NOTES = {
  'a stand-in in an exported pool': {
    given: [create('d0 spare d1')],
    request: 'mmpctl replace tank ./d0 spare -d d0 -d d1',
    says: /^tank: .*\/d1 stands in for .*\/d0/,
    follow: [TYPED],
    then: [take('d1'), ...HEALTHY],
  },
  'labels that a detach has left': {
    given: [...held('mirror d0 d1'), 'mmpctl offline tank ./d1'],
    request: 'mmpctl detach tank ./d1',
    says: /^tank: The labels of .*\/d1 were not cleared/,
    follow: [TYPED],
    then: [create('d1', 'other')],
  },
  'a copy of one leg that gets a GUID': {
    given: [create('mirror d0 d1'), 'cp d0 d2'],
    request: 'mmpctl reguid tank --name copy --missing-ok -d d2',
    says: /^copy: .*\/d1 has not got the new GUID\. If this pool is a copy, that disk is the original's: leave it alone/,
    then: [take('d0 d1'), ...HEALTHY],
  },
  'a leg that has gone back in time': {
    given: [create('mirror d0 d1'), ...turnBack('d0 d1'), take('d0 d1')],
    request: STATUS,
    says: /pool: tank[^]*\/d1 is offline: it has gone back in time/,
    follow: [TYPED],
    then: HEALTHY,
  },
  'a leg that was away': {
    given: [...held('mirror d0 d1'), 'mmpctl offline tank ./d1', 'mmpctl online tank ./d1'],
    request: STATUS,
    says: /pool: tank[^]*\/d1: it was away/,
    follow: [TYPED],
    then: HEALTHY,
  },
  'a leg that was wiped': {
    given: [...held('mirror d0 d1 d2'), zero('d2', 4), until(({ devices }) => devices[2].state === 'faulted')],
    request: STATUS,
    says: /pool: tank[^]*\/d2 is faulted: its labels are gone/,
    follow: ['mmpctl replace tank ./d2'],
    then: HEALTHY,
  },
};

const TABLES = [
  ['an import or an export', IMPORTS, 1],
  ['a request that misses the pool', WRONG_POOL, 1],
  ['a disk that is to get labels', NEW_DISKS, 1],
  ['a change of members', MEMBERS, 1],
  ['a note or a status', NOTES, 0],
];

for (const [title, cases, usualCode] of TABLES)
  describe.concurrent(title, () => {
    for (const [name, { needs, given, request, code = usualCode, says, follow = [], then }] of Object.entries(cases)) {
      (needs ? testIf(needs) : test)(name, async (context) => {
        const { type, perform } = nightShift(context);
        await perform(given);
        const { text, ...outcome } = await type(request);
        expect({ ...outcome, text }).toEqual({ code, text: expect.stringMatching(says) });

        const stepsOf = (steps) => (typeof steps === 'function' ? steps(text) : steps);
        if (stepsOf(follow).includes(TYPED)) expect(commandsIn(text), text).not.toEqual([]);
        await perform(stepsOf(follow).flatMap((step) => (step === TYPED ? commandsIn(text) : step)));
        await perform(stepsOf(then ?? [request]));
      });
    }
  });
