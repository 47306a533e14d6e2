import { PassThrough } from 'node:stream';
import { finished } from 'node:stream/promises';
import { expect, test } from 'vitest';
import { onJsonLines } from '../../src/control/lines.ts';

test('what follows the lines that were asked for is thrown away, in their chunk and in later ones', async () => {
  const stream = new PassThrough();
  const messages = [];
  onJsonLines(stream, (message) => messages.push(message), 1);
  stream.write('{"op":"pin"}\njunk\n');
  await new Promise(setImmediate);
  await finished(stream.end('{"op":"export"}\nmore junk\n'));
  expect(messages).toEqual([{ op: 'pin' }]);
});
