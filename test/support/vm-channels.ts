// The two conversations that vm.ts has with a guest: commands with its agent, and control with QEMU.
import { createInterface } from 'node:readline';

/** The client of vm-agent.c. `ended` settles when the guest is no more. */
export function agentChannel(socket, ended) {
  const listeners = new Map();
  const ready = new Promise((resolve) => listeners.set(0, resolve));
  readFrames(socket, (id, kind, bytes) => listeners.get(id)(kind, bytes));

  function start(command) {
    const id = listeners.size;
    const chunks = { O: [], E: [] };
    const [stdout, stderr] = [chunks.O, chunks.E].map((list) => () => Buffer.concat(list).toString());
    const numbers = {};
    const [pid, exit] = ['P', 'X'].map((kind) => new Promise((resolve) => (numbers[kind] = resolve)));
    listeners.set(id, (kind, bytes) => (kind in chunks ? chunks[kind].push(bytes) : numbers[kind](Number(bytes))));
    socket.write(`${id} ${Buffer.byteLength(command)}\n${command}`);
    const orUndefined = (promise) => Promise.race([promise, ended.then(() => undefined)]);
    const done = orUndefined(exit).then((exitCode) => ({ exitCode, stdout: stdout(), stderr: stderr() }));
    return { pid: orUndefined(pid), done, stdout, stderr };
  }
  return { ready, start };
}

function readFrames(socket, onFrame) {
  let held = Buffer.alloc(0);
  socket.on('data', (chunk) => {
    held = Buffer.concat([held, chunk]);
    for (let end; (end = held.indexOf('\n')) >= 0;) {
      const [id, kind, length] = held.toString('latin1', 0, end).split(' ');
      const next = end + 1 + Number(length);
      if (held.length < next) return;
      onFrame(Number(id), kind, held.subarray(end + 1, next));
      held = held.subarray(next);
    }
  });
}

/** Returns a function that executes one command of QEMU's machine protocol. */
export function qmpChannel(socket, ended) {
  const askers = [];
  const lines = createInterface({ input: socket });
  lines.on('error', () => lines.close());
  lines.on('line', (line) => {
    const message = JSON.parse(line);
    if ('return' in message || 'error' in message) askers.shift()(message);
  });
  return async (execute, args = {}) => {
    socket.write(`${JSON.stringify({ execute, arguments: args })}\n`);
    const gone = ended.then((how) => ({ error: { desc: `the guest has ended (${how})` } }));
    const answer = await Promise.race([new Promise((resolve) => askers.push(resolve)), gone]);
    if (answer.error) throw new Error(`${execute}: ${answer.error.desc}`);
    return answer.return;
  };
}
