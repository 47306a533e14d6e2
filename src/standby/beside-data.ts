// The data of beside members is on devices of its own, which a node can lose while it still sees the labels.
import type { Discovery, PoolQuery } from '../devices/discover.ts';
import type { Helper } from '../devices/helper.ts';
import { locateData } from '../foreign/data-id.ts';
import { membersOf, type PoolConfig } from '../protocol/config.ts';

/** Where each data device is, by `dataId`. It looks where an import would. */
export function findData(helper: Helper, query: PoolQuery, { config, disks }: Discovery): Promise<Map<string, string>> {
  const layouts = membersOf(config.groups).flatMap(({ layout }) => (layout.kind === 'beside' ? layout : []));
  return locateData(helper, layouts, [...query.devices, ...[...disks.values()].map(({ path }) => path)]);
}

/** Why the layer above could not work with what was found, if it could not. */
export function dataShortfall({ groups }: PoolConfig, found: ReadonlyMap<string, string>): string | undefined {
  for (const { members, needed } of groups) {
    const lost = members.flatMap(({ layout }) => (layout.kind === 'beside' && !found.has(layout.dataId) ? layout : []));
    if (lost[0] && members.length - lost.length < needed) return `the data that was ${lost[0].dataPath} is not found`;
  }
  return undefined;
}
