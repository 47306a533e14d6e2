import type { Readable, Writable } from 'node:stream';
import { failureOf, messageOf } from '../base/errors.ts';
import type { ErrorReply } from './messages.ts';

const MAX_LINE_CHARS = 8 * 1024 * 1024;

/**
 * Hands on each line of JSON. A stream that sends anything else is destroyed with an error. Whatever follows the first
 * `count` lines is thrown away unseen.
 */
export function onJsonLines<T>(stream: Readable, receive: (message: T) => void, count = Infinity): void {
  let pending = '';
  let left = count;
  stream.setEncoding('utf8').on('data', (chunk: string) => {
    if (left === 0) return;
    const lines = (pending + chunk).split('\n');
    pending = lines.pop() ?? '';
    if (pending.length > MAX_LINE_CHARS) stream.destroy(new Error('a control message is too long'));
    for (const line of lines) {
      const message = parseObject(line);
      if (!message) return void stream.destroy(new Error('a control message is not a JSON object'));
      receive(message as T);
      if (--left === 0) return;
    }
  });
}

export function jsonLine(message: object): string {
  return `${JSON.stringify(message)}\n`;
}

export function sendLine(stream: Writable, message: object): void {
  if (stream.writable) stream.write(jsonLine(message));
}

export function errorReply(error: unknown): ErrorReply {
  return { error: { failure: failureOf(error), message: messageOf(error) } };
}

export function parseObject(text: string): object | undefined {
  try {
    const value: unknown = JSON.parse(text);
    return typeof value === 'object' && value !== null && !Array.isArray(value) ? value : undefined;
  } catch {
    return undefined;
  }
}
