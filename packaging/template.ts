// The spec and dpkg's scripts are templates, so that both packages run the same shell code.
import { readFileSync } from 'node:fs';
import { packageFile } from '../src/linux/paths.ts';

/** `@NAME@` stands for one of the values, and `@NAME.sh@` for that file of packaging/scriptlets. */
export function fillIn(template: string, values: Record<string, string> = {}, escape = (text: string) => text): string {
  return read(template).replace(/@([a-z-]+(?:\.sh)?)@/g, (_, key: string) => {
    const value = key.endsWith('.sh') ? read(`scriptlets/${key}`).trim() : values[key];
    if (value === undefined) throw new Error(`packaging/${template} asks for @${key}@, which has no value.`);
    return escape(value);
  });
}

function read(path: string): string {
  return readFileSync(packageFile(`packaging/${path}`), 'utf8');
}
