import { closeSync, openSync, readSync } from 'node:fs';

/** Enough for the first processor. The kernel takes its time over each further one. */
const HEAD_BYTES = 8192;

let answer: boolean | undefined;

/** Only an x86 processor says when no hypervisor runs it. */
export function mayBeVirtual(): boolean {
  return (answer ??= !showsBareMetal(cpuInfo()));
}

export function showsBareMetal(cpuInfo: string): boolean {
  const flags = /^flags\s*:(.*)\n/m.exec(cpuInfo)?.[1]?.split(' ');
  return flags !== undefined && !flags.includes('hypervisor');
}

function cpuInfo(): string {
  let fd: number | undefined;
  try {
    fd = openSync('/proc/cpuinfo', 'r');
    const head = Buffer.alloc(HEAD_BYTES);
    return head.toString('latin1', 0, readSync(fd, head));
  } catch {
    return '';
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}
