// Preloaded into a node's processes. It shifts their wall clock by the milliseconds in a file, and no other clock.
const { readFileSync } = process.getBuiltinModule('node:fs');

const RealDate = Date;
let offsetMs = 0;
const follow = () => (offsetMs = Number(readFileSync(process.env.TORTURE_WALL_CLOCK, 'latin1')));
follow();
setInterval(follow, 100).unref();

const now = () => RealDate.now() + offsetMs;
globalThis.Date = new Proxy(RealDate, {
  construct: (_, args) => new RealDate(...(args.length > 0 ? args : [now()])),
  get: (_, key) => (key === 'now' ? now : RealDate[key]),
});
