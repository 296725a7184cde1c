import { existsSync } from 'node:fs';
import { loadConfig, readConfigText } from '../config/load.ts';
import { parseConfig } from '../config/parse.ts';
import type { Config } from '../config/types.ts';
import { allAlive } from '../membership/list-source.ts';
import { type MemberRecord, owningMembers } from '../membership/source.ts';
import { Ring } from '../ring/ring.ts';
import { checkSize, ringsOn } from '../ring/size-limits.ts';
import { isMap } from '../settings/shape.ts';
import { YamlDocument } from '../yaml/document.ts';
import { CONFIG_LIMITS, MEMBER_FILE_LIMITS } from '../yaml/limits.ts';
import { UsageError } from './arguments.ts';
import { DEFAULT_FILE, type Invocation } from './commands.ts';
import { nodeOf } from './find-node.ts';
import { listedMembers, membersFor } from './listed.ts';

/** The cluster before or after a change. */
export interface Side {
  readonly config: Config;
  readonly members: readonly MemberRecord[];
}

export function ringOf({ config, members }: Side, name: string): Ring | undefined {
  const spec = Object.hasOwn(config.rings, name) ? config.rings[name] : undefined;
  return spec && Ring.build(spec, owningMembers(members, spec.ownership));
}

export async function readSides(call: Invocation): Promise<[Side, Side]> {
  const [oldFile = '', newFile = ''] = call.operands;
  const files = [oldFile, newFile];
  const configs = files.filter((file) => !isMemberFile(file));
  if (call.file !== undefined && configs.length === 2) {
    throw new UsageError('plan', '-c gives the rings for a member file, but OLD and NEW are both configs');
  }
  const base = call.file ?? configs[0] ?? (existsSync(DEFAULT_FILE) ? DEFAULT_FILE : undefined);
  const read = (file: string, sets: readonly string[]) => {
    if (configs.includes(file)) {
      const config = loadConfig(file, { sets });
      return { config, listed: listedMembers(config) };
    }
    if (base !== undefined) {
      const config = loadConfig(base, { sets });
      return { config, listed: membersFor(config.rings, file) };
    }
    const listed = membersFor({ default: { algorithm: 'ketama' } }, file);
    if (sets.length > 0) throw new UsageError('plan', '--set needs a config: name one with -c');
    return { config: parseConfig({ membership: { static: listed } }, 'library'), listed };
  };
  const [before, after] = [read(oldFile, []), read(newFile, call.sets)];

  const unlisted = [before, after].find(({ listed }) => listed === undefined);
  const running = unlisted ? (await nodeOf(unlisted.config, call.admin).members()).members : [];
  const sides: [Side, Side] = [
    { config: before.config, members: before.listed ? allAlive(before.listed) : running },
    { config: after.config, members: after.listed ? allAlive(after.listed) : withOwnEntry(running, after.config) },
  ];
  for (const { config, members } of sides) checkSize(ringsOn(config.rings, owningMembers(members, 'pinned')));
  return sides;
}

/** Under gossip and etcd a member writes its own entry, so its config is where a weight or a label changes. */
function withOwnEntry(members: readonly MemberRecord[], { node, membership }: Config): readonly MemberRecord[] {
  if (node?.service === undefined || membership.dns) return members;
  const { name, advertise, weight, labels } = node;
  const address = advertise.endsWith(':0') ? members.find((member) => member.name === name)?.address : undefined;
  const own = { name, address: address ?? advertise, weight, labels, status: 'alive' } as const;
  return [...members.filter((member) => member.name !== name), own];
}

function isMemberFile(file: string): boolean {
  const limits = { ...CONFIG_LIMITS, values: MEMBER_FILE_LIMITS.values };
  const { value } = new YamlDocument(file, readConfigText(file), { limits, ignoresTags: true });
  return Array.isArray(value) || (isMap(value) && 'members' in value && !('routes' in value));
}
