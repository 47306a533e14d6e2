// A thread that runs one bundle of the simulator.
import { once } from 'node:events';
import { createRequire } from 'node:module';
import { compileFunction } from 'node:vm';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';

export class Runner {
  constructor(bundle) {
    // Nearly all that a history allocates dies with it.
    const resourceLimits = { maxYoungGenerationSizeMb: 24 };
    this.worker = new Worker(new URL(import.meta.url), { workerData: bundle, resourceLimits });
  }

  /** Calls an export of batch.ts. */
  async call(name, ...args) {
    this.worker.postMessage({ name, args });
    const [result] = await once(this.worker, 'message');
    return result;
  }

  stop() {
    return this.worker.terminate();
  }
}

if (!isMainThread) {
  const module = { exports: {} };
  const load = compileFunction(workerData, ['module', 'require'], { filename: 'simulator.cjs' });
  load(module, createRequire(import.meta.url));
  parentPort.on('message', async ({ name, args }) => parentPort.postMessage(await module.exports[name](...args)));
}
