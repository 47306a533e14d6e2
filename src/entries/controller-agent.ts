// The actions of ocf:mmp:controller. The launcher, ocf/controller, answers meta-data itself.
import { parseControllerParameters } from '../agent/controller/description.ts';
import { monitor } from '../agent/controller/monitor.ts';
import { reload, start, validate } from '../agent/controller/start.ts';
import { stop } from '../agent/controller/stop.ts';
import { runAgent, withParameters } from '../agent/ocf.ts';

void runAgent({
  start: withParameters(parseControllerParameters, start),
  stop,
  monitor,
  'reload-agent': withParameters(parseControllerParameters, reload),
  'validate-all': withParameters(parseControllerParameters, validate),
});
