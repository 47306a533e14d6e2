// The properties that `set` takes.
import { MmpError } from '../errors.ts';
import { assertStorable } from '../format/pool-config.ts';
import type { Tunables } from '../holder/messages.ts';
import type { PoolConfig } from '../protocol/config.ts';
import { reconfigure } from '../protocol/reconfigure.ts';
import { printable } from '../text.ts';
import { FAILMODES, invalid, parseBoolean, parseChoice, parseDuration, parseInterval } from '../values.ts';
import type { OperationOf } from './operation.ts';
import { isUserProperty, propertyNamed } from './properties.ts';
import type { Job } from './site.ts';

interface Setting {
  /** What changes in the labels. */
  readonly stored?: (config: PoolConfig) => PoolConfig;
  /** What changes in the holder. */
  readonly live?: Partial<Tunables>;
}

const MAX_TEXT_BYTES = 1024;

/** Throws `usage` for a bad name or value. */
export function parseSetting(name: string, text: string): Setting {
  switch (name) {
    case 'interval': {
      const intervalMs = parseInterval(name, text);
      return { stored: (config) => ({ ...config, intervalMs }), live: { intervalMs } };
    }
    case 'failmode':
      return { live: { failmode: parseChoice(name, text, FAILMODES) } };
    case 'suspend_timeout':
      return { live: { suspendTimeoutMs: parseDuration(name, text, 's') } };
    case 'autospare':
      return storedAs(name, parseBoolean(name, text) ? 'on' : 'off');
    case 'last_unclean':
      parseChoice(name, text, ['none']);
      return { stored: (config) => ({ ...config, lastUnclean: undefined }) };
    default:
      if (name !== 'comment' && !isUserProperty(name)) {
        propertyNamed(name);
        throw new MmpError('usage', `${name} is read-only.`);
      }
      if (Buffer.byteLength(text) <= MAX_TEXT_BYTES && printable(text) === text) return storedAs(name, text);
      throw invalid(name, `one line of up to ${MAX_TEXT_BYTES} bytes`, text);
  }
}

export async function setProperty(job: Job, { property, value }: OperationOf<'set'>): Promise<void> {
  const { tenure, holding } = job;
  const { stored, live } = parseSetting(property, value);
  if (!stored && !holding) {
    throw new MmpError('failed', `${property} is not kept on the disks. Give it to the import, or put it in mmp.yaml.`);
  }
  // The holder goes first, because it may refuse.
  if (live) await holding?.tune({ ...holding.tunables, ...live });
  if (stored) {
    await reconfigure(tenure, (config) => {
      const next = stored(config);
      assertStorable(next);
      return next;
    });
  }
  if (live && holding?.resource) job.note(`The parameters of ${holding.resource.id} apply again at its next start.`);
  else if (!stored) job.note(`${property} lasts until the export.`);
}

/** An empty value removes the property. */
function storedAs(name: string, value: string): Setting {
  return {
    stored(config) {
      const entries = Object.entries({ ...config.properties, [name]: value });
      return { ...config, properties: Object.fromEntries(entries.filter(([, text]) => text !== '')) };
    },
  };
}
