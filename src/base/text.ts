/** Makes text from a disk or another process safe to show: control and format characters become escapes. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (char) => `\\u{${(char.codePointAt(0) ?? 0).toString(16)}}`);
}

/** The line of a crash report that says what went wrong. */
export function gist(report: string): string {
  return /^\w*Error\b.*/m.exec(report)?.[0] ?? report.trim().split('\n')[0] ?? '';
}

/** A word of a command that a message tells the operator to type. */
export function shellWord(word: string): string {
  return /^[\w%+,./:=@-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
}
