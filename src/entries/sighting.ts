// Asks the cluster a holder's question, and prints the objections. A large CIB takes too long to parse between beats.
import { readFileSync, writeFileSync } from 'node:fs';
import { getPriority, setPriority } from 'node:os';
import { askNodes, type Question } from '../controller/sighting-question.ts';
import { messageOf } from '../errors.ts';

const OOM_SCORE = '/proc/self/oom_score_adj';

const cancel = new AbortController();
process.on('SIGTERM', () => cancel.abort());
// The holder's priority, and its protection when memory runs out, are for heartbeats.
setPriority(Math.max(0, getPriority()));
if (Number(readFileSync(OOM_SCORE, 'utf8')) < 0) writeFileSync(OOM_SCORE, '0');

askNodes(JSON.parse(readFileSync(0, 'utf8')) as Question, cancel.signal).then(
  (objections) => console.log(JSON.stringify(objections)),
  (error) => {
    console.error(messageOf(error));
    process.exitCode = 1;
  },
);
