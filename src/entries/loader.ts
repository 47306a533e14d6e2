// Is built as dist/NAME.cjs, and runs dist/NAME.bundle.cjs. It holds nothing that changes with a release.
import { compileBundle } from '../linux/code-cache.ts';

type Program = (require: NodeJS.Require, __dirname: string, keepCompiledCode: () => void) => void;

const name = __filename.slice(__dirname.length + 1, -'.cjs'.length);
// Each action of an agent calls other functions.
const action = name.endsWith('-agent') ? `-${process.argv[2]?.replace(/[^a-z-]/g, '')}` : '';
const { value, keep } = compileBundle(`${__dirname}/${name}.bundle.cjs`, name + action);
(value as Program)(require, __dirname, keep);
