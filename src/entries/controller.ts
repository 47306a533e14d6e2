// The controller's daemon. Its agent has left the settings in its folder, and learns from the state file that it runs.
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf, MmpError } from '../base/errors.ts';
import { CONTROLLER_FOLDER, loadSettings } from '../control/controller-state.ts';
import { lockPool } from '../control/pool-lock.ts';
import { Controller } from '../controller/controller.ts';
import { Helper } from '../linux/helper.ts';
import { openLog } from '../linux/log.ts';
import { takeClusterName } from '../linux/node-name.ts';

const FLUSH_TIMEOUT_MS = 1000;

// No pool can have this name, so none shares the file.
const log = openLog('_controller');
const stop = new AbortController();

// The agent reads this only until the start is over.
process.stderr.on('error', () => undefined);
process.on('SIGTERM', () => stop.abort()).on('SIGINT', () => stop.abort());
process.on('SIGHUP', () => undefined);
process.on('uncaughtException', fail);
main().then(() => leave(0), fail);

async function main(): Promise<void> {
  if (!lockPool(CONTROLLER_FOLDER)) throw new MmpError('failed', 'another controller runs on this node');
  const settings = loadSettings();
  if (!settings) throw new MmpError('usage', 'this program is started by the agent ocf:mmp:controller');
  takeClusterName(settings.node);
  const helper = await Helper.start();
  helper.onExit((cause) => fail(`its I/O helper has ended (${cause})`));
  log.logger.info(`started on ${settings.node}, with on_intruder=${settings.onIntruder}`);
  await new Controller(settings, helper, log.logger).run(stop.signal);
  log.logger.info('stopped');
}

function fail(error: unknown): void {
  log.logger.error({ err: error }, `the controller has failed: ${messageOf(error)}`);
  process.stderr.write(messageOf(error));
  void leave(1);
}

async function leave(status: number): Promise<void> {
  await Promise.race([log.flush(), sleep(FLUSH_TIMEOUT_MS)]);
  process.exit(status);
}
