/** Why an operation failed. The CLI and the agents each map this to an exit code. */
export type Failure =
  /** A flag, parameter or specification is wrong, and would be on every node. */
  | 'usage'
  /** Another node is using the pool or disk. Never used for an I/O error. */
  | 'busy'
  /** This node lacks a program or a kernel feature. */
  | 'not-installed'
  | 'permission'
  /** The caller's time limit is too short for the work. */
  | 'timeout'
  | 'cancelled'
  | 'failed';

/** An expected failure. Its message says what happened and what to do next. */
export class MmpError extends Error {
  constructor(
    readonly failure: Failure,
    message: string,
  ) {
    super(message);
  }
}

/** A failure of no special kind. */
export function refusal(message: string): MmpError {
  return new MmpError('failed', message);
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

export function failureOf(error: unknown): Failure {
  if (error instanceof MmpError) return error.failure;
  return ['EACCES', 'EPERM'].includes(codeOf(error) ?? '') ? 'permission' : 'failed';
}

/** The errno name of a system error, such as `ENOENT`. */
export function codeOf(error: unknown): string | undefined {
  return error instanceof Error ? (error as NodeJS.ErrnoException).code : undefined;
}

/** Puts what was being attempted in front of an error's cause: "cannot import tank: ...". */
export function inContext(context: string, error: unknown): MmpError {
  return new MmpError(failureOf(error), `${context}: ${messageOf(error)}`);
}

/** Rejects as `work` does, with `context` in front. */
export function attempting<T>(context: string, work: Promise<T>): Promise<T> {
  return work.catch((error) => Promise.reject(inContext(context, error)));
}
