import { quote, SetupError } from '../common/errors.ts';
import type { Config, RingConfig } from '../config/types.ts';
import { toKey } from '../ring/key.ts';
import type { Member } from '../ring/member.ts';
import { Ring } from '../ring/ring.ts';
import type { AdminClient, LookupAnswer } from './admin-client.ts';
import { UsageError } from './arguments.ts';
import type { Invocation } from './commands.ts';
import { findNode, loadConfigFor, nodeOf } from './find-node.ts';
import { keyLines } from './key-lines.ts';
import { checkRingName, listedMembers } from './listed-members.ts';
import { escapeControls, print, warn } from './output.ts';

interface Owner extends LookupAnswer {
  readonly key: string;
  readonly ring: string;
}

type Finder = (keys: readonly string[]) => Iterable<Owner[]> | AsyncIterable<Owner[]>;

const ASKED_AT_ONCE = 64;

/** Prints owners as the keys arrive, so that it works in a pipe. */
export async function runLookup(invocation: Invocation): Promise<void> {
  const { operands, json } = invocation;
  if (operands.includes('')) throw new UsageError('lookup', 'a key is empty, and an empty key counts as absent');
  const find = finderFor(invocation);
  if (operands.length === 0 && process.stdin.isTTY) process.stderr.write('Type one key a line. Ctrl-D ends.\n');

  let printed = 0;
  const format = (owner: Owner) =>
    json
      ? `${printed++ === 0 ? '[' : ','}\n  ${JSON.stringify(owner)}`
      : `${escapeControls(owner.key)}\t${escapeControls(owner.member)}${describeLingering(owner)}\n`;
  for await (const keys of operands.length > 0 ? [operands] : keyLines('standard input', process.stdin)) {
    for await (const owners of find(keys)) await print(owners.map(format).join(''));
  }
  if (json) await print(printed === 0 ? '[]\n' : '\n]\n');
}

/** A third column, which only a key that lingers has. */
function describeLingering({ lingering }: Owner): string {
  if (lingering === undefined) return '';
  const { movesTo, until } = lingering;
  return `\t${escapeControls(`lingering${movesTo ? `, moves to ${movesTo}` : ''}${until ? ` by ${until}` : ''}`)}`;
}

function finderFor(invocation: Invocation): Finder {
  const { ring = 'default' } = invocation;
  if (invocation.admin !== undefined) return remoteFinder(findNode(invocation), ring);
  const config = loadConfigFor(invocation);
  checkRingName(ring, Object.keys(config.rings));
  if (invocation.ring === undefined) warnIfUnused(config);
  const members = listedMembers(config);
  if (members && config.coordination) {
    warn("this answer is from the config, but gateways route by their leader's assignment: ask one with --admin");
  } else if (members && config.rings[ring]?.linger) {
    warn('this answer is from the config, so it leaves out keys that linger: ask the running node with --admin');
  }
  return members ? localFinder(config.rings[ring] as RingConfig, members, ring) : remoteFinder(nodeOf(config), ring);
}

function warnIfUnused({ routes }: Config): void {
  const used = new Set(routes.map(({ ring }) => ring));
  if (!used.has('default')) warn(`no route uses the default ring: did you mean --ring ${[...used].join(' or ')}?`);
}

function localFinder(spec: RingConfig, members: readonly Member[], name: string): Finder {
  const ring = Ring.build(spec, members);
  if (ring.members.length === 0) throw new SetupError(`ring ${quote(name)} has no members: check its select`);
  const ownerOf = (key: string): Owner => {
    const position = ring.position(toKey(key));
    const { name: member, address } = ring.ownerAt(position) as Member;
    return { key, ring: name, member, address, shard: spec.shards === undefined ? undefined : position };
  };
  return (keys) => [keys.map(ownerOf)];
}

function remoteFinder(node: AdminClient, ring: string): Finder {
  return async function* (keys) {
    for (let at = 0; at < keys.length; at += ASKED_AT_ONCE) {
      const some = keys.slice(at, at + ASKED_AT_ONCE);
      yield Promise.all(some.map(async (key) => ({ key, ring, ...(await node.lookup(key, ring)) })));
    }
  };
}
