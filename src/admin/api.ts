import type { MemberRecord } from '../membership/source.ts';
import { type Key, keyText } from '../ring/key.ts';
import { percentDecode } from '../routing/percent.ts';
import type { HotKey } from '../telemetry/hot-keys.ts';
import { lingeringOf, lingersUntil } from './lingering.ts';
import { totalTraffic } from './metrics.ts';
import type { NodeState } from './node-state.ts';
import { whyNotServing } from './notices.ts';
import { holdingsOf, shardOwners } from './owned-ranges.ts';
import { type AdminResponse, jsonResponse, problemResponse } from './response.ts';

/** The bytes of a query parameter, read as the `query:` key source reads them. Empty where it is absent. */
function parameter(query: string, name: string): Key {
  const pair = query.split('&').find((each) => each.startsWith(`${name}=`)) ?? '';
  return percentDecode(pair.slice(name.length + 1).replaceAll('+', ' ')) as Key;
}

function noSuchRing({ config }: NodeState, name: string): AdminResponse {
  if (Object.hasOwn(config.rings, name)) return problemResponse(503, 'no_members', 'this node has no member list yet');
  const known = Object.keys(config.rings).join(', ');
  return problemResponse(404, 'no_ring', `there is no ring ${JSON.stringify(name)}: use one of ${known}`);
}

/** Only the documented fields, whatever else a source keeps. */
export function publicMember({ name, address, status, weight, labels }: MemberRecord): MemberRecord {
  return { name, address, status, weight, labels };
}

/** `GET /v1/members`: every member in any status, and `problem`, `lingering`, `coordination` and `outage` where they exist. */
export function getMembers(state: NodeState): AdminResponse {
  const lingering = lingeringOf(state);
  return jsonResponse({
    members: state.members().map(publicMember),
    problem: state.problem ?? undefined,
    lingering: lingering.length > 0 ? lingering : undefined,
    coordination: state.coordination(),
    outage: state.outage(),
  });
}

/** `GET /v1/coordination`: the leader, the version, each gateway, and what a move waits for. */
export function getCoordination(state: NodeState): AdminResponse {
  const coordination = state.coordination();
  if (coordination !== undefined) return jsonResponse(coordination);
  return problemResponse(404, 'no_coordination', "this node's config has no coordination block");
}

/** `GET /v1/lookup?key=…&ring=…`: the key's owner, and where it will move if it lingers. */
export async function getLookup(state: NodeState, query: string): Promise<AdminResponse> {
  const key = parameter(query, 'key');
  if (!key) return problemResponse(400, 'missing_key', 'give the key in the query: /v1/lookup?key=alice');
  const name = keyText(parameter(query, 'ring')) || 'default';
  const coordination = state.coordination();
  // Its rings may be those of an assignment that the others have left behind.
  if (coordination?.serving === false) return problemResponse(503, 'no_assignment', whyNotServing(coordination));
  const ring = state.rings().get(name);
  if (ring === undefined) return noSuchRing(state, name);
  const owner = ring.lookup(key);
  if (owner === undefined) return problemResponse(503, 'no_members', `ring ${JSON.stringify(name)} has no members`);
  const position = ring.position(key);
  const shard = ring.spec.shards === undefined ? undefined : position;
  // Of all members, only the old owner and the new one are sure to know that a key lingers.
  const mayLinger = state.config.rings[name]?.linger && state.name !== undefined && state.name !== owner.name;
  const place =
    ring.lingering.groupAt(position) ?? (mayLinger ? await state.askWhereItLingers(owner, name, position) : undefined);
  const { name: member, address } = place?.member ?? owner;
  const lingering = place && {
    movesTo: ring.placed.ownerAt(position)?.name ?? null,
    until: lingersUntil(state, name, place.since),
  };
  return jsonResponse({ key: keyText(key), ring: name, member, address, shard, lingering });
}

/** `GET /v1/shards?ring=…`: what this node holds, and who owns each shard. */
export function getShards(state: NodeState, query: string): AdminResponse {
  const name = keyText(parameter(query, 'ring'));
  const rings = state.rings();
  if (name !== '' && !rings.has(name)) return noSuchRing(state, name);
  const holdings = holdingsOf(state).filter(({ ring }) => name === '' || ring === name);
  return jsonResponse({
    member: state.name ?? null,
    rings: holdings.map((holding) => ({ ...holding, owners: shardOwners(rings.get(holding.ring)) })),
  });
}

/** Keys are counted across rings, so each comes with its owner on every ring. */
export function withOwners(state: NodeState, hotKeys: readonly HotKey[]) {
  const rings = [...state.rings()];
  return hotKeys.map(({ key, count }) => ({
    key: keyText(key),
    count,
    owners: Object.fromEntries(rings.map(([name, ring]) => [name, ring.lookup(key)?.name])),
  }));
}

/** `GET /v1/hot-keys`: the busiest first, over all workers. */
export async function getHotKeys(state: NodeState): Promise<AdminResponse> {
  return jsonResponse({ keys: withOwners(state, (await totalTraffic(state)).hotKeys) });
}

/** `GET /v1/peers`: whether each has this node's rings. `agrees` is null for a member that gave no checksums. */
export async function getPeers(state: NodeState): Promise<AdminResponse> {
  const answers = await state.peerRings();
  const own = Object.fromEntries([...state.rings()].map(([name, { checksum }]) => [name, checksum]));
  const agrees = (theirs: Readonly<Record<string, string>>) =>
    Object.entries(own).every(([ring, checksum]) => !Object.hasOwn(theirs, ring) || theirs[ring] === checksum);
  return jsonResponse({
    checksums: own,
    peers: answers.map(({ name, checksums }) => ({ name, checksums, agrees: checksums ? agrees(checksums) : null })),
  });
}
