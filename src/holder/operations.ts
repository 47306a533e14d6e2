// Changes to the members and properties of a pool that is held.
import { MmpError } from '../errors.ts';
import type { Caller } from './control-server.ts';
import type { Holding } from './holding.ts';

export function operate(holding: Holding, operation: unknown, caller: Caller): Promise<unknown> {
  void [holding, operation, caller];
  return Promise.reject(new MmpError('failed', 'its holder does not know that operation.'));
}
