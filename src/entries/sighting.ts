// Asks the cluster a holder's question, and prints the objections. A large CIB takes too long to parse between beats.
// A holder of an earlier release runs it by this name.
import { readFileSync, writeFileSync } from 'node:fs';
import { getPriority, setPriority } from 'node:os';
import { messageOf } from '../base/errors.ts';
import { askNodes, type Question } from '../pacemaker/visibility-question.ts';

const cancel = new AbortController();
process.on('SIGTERM', () => cancel.abort());
try {
  // The holder's priority, and its protection when memory runs out, are for heartbeats.
  setPriority(Math.max(0, getPriority()));
  writeFileSync('/proc/self/oom_score_adj', '0');
} catch {
  // A sandbox may forbid either, and the answer does not depend on them.
}

askNodes(JSON.parse(readFileSync(0, 'utf8')) as Question, cancel.signal).then(
  (objections) => console.log(JSON.stringify(objections)),
  (error) => {
    console.error(messageOf(error));
    process.exitCode = 1;
  },
);
