import { createReadStream, existsSync } from 'node:fs';
import { isDeepStrictEqual } from 'node:util';
import { SetupError } from '../common/errors.ts';
import { isMap } from '../common/json-fields.ts';
import { loadConfig, readConfigText } from '../config/load.ts';
import { parseConfig } from '../config/parse.ts';
import type { Config } from '../config/types.ts';
import { allAlive } from '../membership/list-source.ts';
import { type MemberRecord, owningMembers } from '../membership/source.ts';
import { type Key, toKey } from '../ring/key.ts';
import { planMove } from '../ring/move-plan.ts';
import { Ring } from '../ring/ring.ts';
import { checkSize, ringsOn } from '../ring/size-limits.ts';
import { YamlDocument } from '../yaml/document.ts';
import { CONFIG_LIMITS, MEMBER_FILE_LIMITS } from '../yaml/limits.ts';
import { UsageError } from './arguments.ts';
import { DEFAULT_FILE, type Invocation } from './commands.ts';
import { nodeOf } from './find-node.ts';
import { keyLines } from './key-lines.ts';
import { checkRingName, listedMembers, membersFor } from './listed-members.ts';
import { print, printJson, warn } from './output.ts';
import { describePlan, planAsJson } from './plan-report.ts';

/** The cluster before or after a change. */
interface Side {
  readonly config: Config;
  readonly members: readonly MemberRecord[];
}

/** They are held in memory, to count each once. */
const MAX_KEYS = 5_000_000;

/** Prints, for each ring, what moves between OLD and NEW. */
export async function runPlan(invocation: Invocation): Promise<void> {
  const [before, after] = await readSides(invocation);
  const names = [...new Set([before, after].flatMap(({ config }) => Object.keys(config.rings)))];
  if (invocation.ring !== undefined) checkRingName(invocation.ring, names);
  const keys = invocation.keys === undefined ? undefined : await readKeys(invocation.keys);

  const plans = (invocation.ring === undefined ? names : [invocation.ring]).map((name) => {
    const [from, to] = [ringOf(before, name), ringOf(after, name)];
    // A ring that one side lacks is the same ring without members.
    const none = Ring.build(((from ?? to) as Ring).spec, []);
    const move = planMove(from ?? none, to ?? none, keys);
    return { name, move, from: from ?? none, to: to ?? none };
  });
  warnOfRoutes(before, after);
  if (invocation.json) await printJson({ rings: plans.map(planAsJson) });
  else await print(plans.map(describePlan).join('\n'));
}

function ringOf({ config, members }: Side, name: string): Ring | undefined {
  const spec = Object.hasOwn(config.rings, name) ? config.rings[name] : undefined;
  return spec && Ring.build(spec, owningMembers(members, spec.ownership));
}

async function readSides(invocation: Invocation): Promise<[Side, Side]> {
  const [oldFile = '', newFile = ''] = invocation.operands;
  const files = [oldFile, newFile];
  const configs = files.filter((file) => !isMemberFile(file));
  if (invocation.file !== undefined && configs.length === 2) {
    throw new UsageError('plan', '-c gives the rings for a member file, but OLD and NEW are both configs');
  }
  const base = invocation.file ?? configs[0] ?? (existsSync(DEFAULT_FILE) ? DEFAULT_FILE : undefined);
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
  const [before, after] = [read(oldFile, []), read(newFile, invocation.sets)];

  const unlisted = [before, after].find(({ listed }) => listed === undefined);
  if (
    !before.listed &&
    !after.listed &&
    !isDeepStrictEqual(choiceOfMembers(before.config), choiceOfMembers(after.config))
  ) {
    warn("NEW finds its members in another way, which is not counted here: both sides have the running node's");
  }
  const running = unlisted ? (await nodeOf(unlisted.config, invocation.admin).members()).members : [];
  const sides: [Side, Side] = [
    { config: before.config, members: before.listed ? allAlive(before.listed) : running },
    { config: after.config, members: after.listed ? allAlive(after.listed) : withOwnEntry(running, after.config) },
  ];
  for (const { config, members } of sides) checkSize(ringsOn(config.rings, owningMembers(members, 'pinned')));
  return sides;
}

function choiceOfMembers({ membership: { kubernetes, dns, etcd } }: Config): unknown[] {
  return [kubernetes, dns?.name, etcd?.prefix];
}

/** Under gossip and etcd a member writes its own entry, so its config is where a weight or a label changes. */
function withOwnEntry(members: readonly MemberRecord[], { node, membership }: Config): readonly MemberRecord[] {
  if (node?.service === undefined || !(membership.gossip || membership.etcd)) return members;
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

async function readKeys(file: string): Promise<Set<Key>> {
  const [name, input] = file === '-' ? ['standard input', process.stdin] : [file, createReadStream(file)];
  const keys = new Set<Key>();
  for await (const batch of keyLines(name, input)) {
    for (const key of batch) keys.add(toKey(key));
    if (keys.size > MAX_KEYS) throw new SetupError(`${name}: has over 5,000,000 different keys: give a sample`);
  }
  if (keys.size === 0) throw new SetupError(`${name}: has no keys: write one a line`);
  return keys;
}

function warnOfRoutes(before: Side, after: Side): void {
  for (const { name, ring, key } of after.config.routes) {
    const old = before.config.routes.filter((route) => route.name === name);
    if (old.length > 0 && !old.some((route) => route.ring === ring && isDeepStrictEqual(route.key, key))) {
      warn(`route ${name} has another ring or key in NEW, which may move its requests and is not counted here`);
    }
  }
}
