import { PassThrough } from 'node:stream';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { jsonLine, onJsonLines } from '../../src/control/lines.ts';
import * as any from '../support/arbitraries.ts';

const message = fc
  .dictionary(any.wildText, fc.oneof(any.wildText, fc.jsonValue({ maxDepth: 2 })), { maxKeys: 3 })
  .map((value) => JSON.parse(JSON.stringify(value)));
const messages = fc.array(message, { maxLength: 4 });
const cuts = fc.array(fc.integer({ min: 1, max: 40 }));

/** Sends the text in pieces of these sizes, and then the rest. */
async function receive(text, sizes = []) {
  const stream = new PassThrough();
  const received = [];
  onJsonLines(stream, (each) => received.push(each));
  const ended = new Promise((resolve) => stream.on('error', ({ message }) => resolve(message)).on('end', resolve));
  const bytes = Buffer.from(text);
  let at = 0;
  for (const size of sizes) stream.write(bytes.subarray(at, (at += size)));
  stream.end(bytes.subarray(at));
  return { error: await ended, received };
}

test('control lines arrive as they were sent, wherever the stream is cut', async () => {
  await fc.assert(
    fc.asyncProperty(messages, cuts, async (sent, sizes) => {
      expect(await receive(sent.map(jsonLine).join(''), sizes)).toEqual({ received: sent });
    }),
  );
});

test('a line that is no JSON object ends the stream, and nothing after it is acted on', async () => {
  const garbage = fc.oneof(fc.json(), any.wildText).filter((line) => !line.includes('\n') && !/^\s*\{/.test(line));
  await fc.assert(
    fc.asyncProperty(messages, garbage, messages, cuts, async (before, line, after, sizes) => {
      const text = `${before.map(jsonLine).join('')}${line}\n${after.map(jsonLine).join('')}`;
      expect(await receive(text, sizes)).toEqual({ received: before, error: 'a control message is not a JSON object' });
    }),
  );
});

test('a line without an end is not collected for ever', async () => {
  expect(await receive('x'.repeat(9 << 20))).toEqual({ received: [], error: 'a control message is too long' });
});
