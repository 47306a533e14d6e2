// The monitor of ocf:mmp:controller, apart from the other actions because it runs every few seconds.
import { monitor } from '../agent/controller/monitor.ts';
import { runAgent } from '../agent/ocf.ts';

void runAgent({ monitor });
