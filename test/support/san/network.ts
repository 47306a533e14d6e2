// An Ethernet switch inside the test's process. It is all the network that the guests have.
import type { Duplex } from 'node:stream';
import type { Cable } from '../vm-machine.ts';

const LENGTH_BYTES = 4;
// A paused guest takes no frames. Beyond this they are dropped, as a switch would.
const QUEUE_BYTES = 2 ** 21;

export class Network {
  readonly #ports: Port[] = [];

  constructor(readonly number: number) {}

  addressOf(host: number): string {
    return `10.77.${this.number}.${host}`;
  }

  addPort(host: number): Port {
    const mac = Buffer.from([0x52, 0x54, 0, 77, this.number, host]);
    const port: Port = new Port(mac, (frame) => {
      for (const other of this.#ports) if (other !== port) other.deliver(frame);
    });
    this.#ports.push(port);
    return port;
  }
}

/** It outlasts the guest that is plugged into it, so a cut holds over a reboot. */
export class Port implements Cable {
  /** While this is set, frames vanish in both directions. */
  isCut = false;
  /** Sees each frame that the guest sends, in time to cut the port before it passes. */
  tap: ((frame: Buffer) => void) | undefined;
  #socket: Duplex | undefined;

  constructor(
    private readonly address: Buffer,
    private readonly forward: (frame: Buffer) => void,
  ) {}

  get mac(): string {
    return this.address.toString('hex').replace(/..(?!$)/g, '$&:');
  }

  plug(socket: Duplex): void {
    this.#socket = socket;
    socket.on('error', () => socket.destroy());
    let held: Buffer = Buffer.alloc(0);
    socket.on('data', (chunk: Buffer) => {
      held = Buffer.concat([held, chunk]);
      while (held.length >= LENGTH_BYTES) {
        const end = LENGTH_BYTES + held.readUInt32BE(0);
        if (held.length < end) return;
        if (!this.isCut) this.tap?.(held.subarray(0, end));
        if (!this.isCut) this.forward(held.subarray(0, end));
        held = held.subarray(end);
      }
    });
  }

  deliver(frame: Buffer): void {
    const destination = frame.subarray(LENGTH_BYTES, LENGTH_BYTES + this.address.length);
    const isForAll = (destination.readUInt8(0) & 1) === 1;
    if (this.isCut || !(isForAll || destination.equals(this.address))) return;
    if (this.#socket?.writable && this.#socket.writableLength < QUEUE_BYTES) this.#socket.write(frame);
  }
}
