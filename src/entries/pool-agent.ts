// The actions of ocf:mmp:pool. The launcher, ocf/pool, answers meta-data itself.
import { runAgent, withParameters } from '../agent/ocf.ts';
import { monitor } from '../agent/pool/monitor.ts';
import { reload, start } from '../agent/pool/start.ts';
import { stop } from '../agent/pool/stop.ts';
import { parsePoolParameters } from '../settings/pool-parameters.ts';

declare const keepCompiledCode: () => void;

process.on('exit', (code) => code === 0 && keepCompiledCode());
void runAgent({
  start: withParameters(parsePoolParameters, start),
  stop,
  monitor,
  // Pacemaker runs it only if it was given an interval by mistake.
  asyncmon: monitor,
  'reload-agent': withParameters(parsePoolParameters, reload),
  'validate-all': withParameters(parsePoolParameters, async (parameters, call) => {
    const { validate } = await import('../agent/pool/validate.ts');
    return validate(parameters, call);
  }),
});
