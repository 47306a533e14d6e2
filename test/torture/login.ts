// A node's session with one disk: a link, which leads to a new loop device after each login.
import { rmSync, symlinkSync } from 'node:fs';
import { compiled } from '../support/build-cache.ts';
import { attachLoop, tool } from '../support/loop.ts';
import type { Scope } from '../support/scope.ts';

export class Login {
  readonly link: string;
  private readonly cutLoop = compiled('cut-loop');
  private device: ReturnType<typeof attachLoop> | undefined;

  constructor(
    private readonly scope: Scope,
    private readonly file: string,
  ) {
    this.link = scope.path('lun');
    this.logIn();
  }

  /** The file must not hang meanwhile. Another `file` stands for a LUN with another WWID. */
  logIn(file = this.file): void {
    this.logOut();
    this.device = attachLoop(this.scope, file);
    symlinkSync(this.device.path, this.link);
  }

  logOut(): void {
    if (!this.device) return;
    rmSync(this.link);
    tool(this.cutLoop, [this.device.path]);
    this.device.detach();
    this.device = undefined;
  }
}
