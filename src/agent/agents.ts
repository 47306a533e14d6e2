import { CONTROLLER_AGENT } from './controller/description.ts';
import type { AgentDescription } from './description.ts';
import { POOL_AGENT } from './pool/description.ts';

/** Each has a launcher, ocf/NAME. Its meta-data and its section of docs/agent-parameters.md are made from this. */
export const AGENTS: readonly AgentDescription[] = [POOL_AGENT, CONTROLLER_AGENT];
