// The monitor of ocf:mmp:pool, apart from the other actions because it runs every few seconds.
import { runAgent } from '../agent/ocf.ts';
import { monitor } from '../agent/pool/monitor.ts';

void runAgent({ monitor });
