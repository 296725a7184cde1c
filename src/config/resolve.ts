import { quote } from '../common/errors.ts';
import { checkMember } from '../membership/validate.ts';
import { fail, readAll, type SettingPath } from '../settings/problems.ts';
import { likelyFix } from '../settings/suggest.ts';
import { isSameAddress, isWildcard } from './addresses.ts';
import type { ForwardPatch } from './blocks/forward.ts';
import { atMember } from './blocks/membership.ts';
import { ring as ringShape } from './blocks/routes.ts';
import type { Draft } from './definition.ts';
import { type ForwardLayer, resolveForward } from './forward-layers.ts';
import type { Config, NodeConfig, RingConfig, RouteConfig } from './types.ts';

export type ConfigMode = 'proxy' | 'library';

/** Fills in the defaults that depend on other keys. */
export function resolveDraft(draft: Draft, mode: ConfigMode): Config {
  const top: ForwardLayer = { patch: draft.forward, path: ['forward'] };
  const drafts: Draft['rings'] = { default: ringShape.read({}, { path: [], folderOf: () => '' }), ...draft.rings };
  // A `default` ring that nobody asked for does not stand in the way of policies meant for the others.
  const unused = mode === 'proxy' && !draft.rings.default && draft.routes.every(({ ring }) => ring !== 'default');
  const inherits = (name: string): ForwardLayer[] =>
    unused && name === 'default'
      ? [top, { patch: { hedge: false, replicate: false, maxLoad: false }, path: [] }]
      : [top, ...layersOf(drafts[name] ?? {}, ['rings', name])];

  const resolveRing = ([name, ring]: [string, Draft['rings'][string]]): [string, RingConfig] => {
    const { algorithm, ownership, vnodes, shards, select } = ring;
    const forward = resolveForward(inherits(name), { title: `ring ${quote(name)}`, ownership });
    return [name, withoutUndefined({ algorithm, ownership, vnodes, shards, select, forward })];
  };

  const resolveRoute = (route: Draft['routes'][number], index: number): RouteConfig => {
    const { path, host, methods, key, onMissingKey, spread, ring } = route;
    const ownership = Object.hasOwn(drafts, ring) ? drafts[ring]?.ownership : undefined;
    if (ownership === undefined) {
      fail(
        ['routes', index, 'ring'],
        `there is no ring ${quote(ring)} under rings: ${likelyFix(ring, Object.keys(drafts))}`,
      );
    }
    const layers = [...inherits(ring), ...layersOf(route, ['routes', index])];
    const forward = resolveForward(layers, { title: `ring ${quote(ring)}`, ownership });
    const name = route.name ?? path ?? `route-${index + 1}`;
    return withoutUndefined({ name, path, host, methods, key, onMissingKey, spread, ring, forward });
  };

  const parts = readAll<() => Partial<Config>, Partial<Config>>(
    [
      () => ({ node: resolveNode(draft, mode) }),
      () => ({ forward: resolveForward([top]) }),
      () => ({ rings: Object.fromEntries(readAll(Object.entries(drafts), resolveRing)) }),
      () => ({ routes: readAll(draft.routes, resolveRoute) }),
    ],
    (part) => part(),
  );
  return withoutUndefined(Object.assign({}, draft, ...parts));
}

function layersOf(owner: ForwardPatch & { forward?: ForwardPatch }, path: SettingPath): ForwardLayer[] {
  const nested = owner.forward ?? {};
  readAll(Object.keys(nested), (key) => {
    if (key in owner) fail([...path, key], 'is also set in the forward block beside it: keep one');
  });
  return [
    { patch: owner, path },
    { patch: nested, path: [...path, 'forward'] },
  ];
}

function resolveNode({ node, listen, membership }: Draft, mode: ConfigMode): NodeConfig | undefined {
  if (node === undefined) return undefined;
  const isMember = mode === 'library' || node.service !== undefined;
  const listed = membership.static ?? [];
  const usable = mode === 'proxy' && !isWildcard(listen);
  const own = node.advertise ?? (usable ? listen : listed.find(({ name }) => name === node.name)?.address);
  const why =
    mode === 'library' ? 'the library does not know where its server listens' : `nobody can connect to ${listen}`;
  if (node.advertise !== undefined && isWildcard(node.advertise)) {
    fail(['node', 'advertise'], `nobody can connect to ${node.advertise}: write an address that peers can reach`);
  }
  if (isMember && own === undefined) {
    if (membership.gossip || membership.etcd)
      fail(['node', 'advertise'], `is missing, and ${why}: write the address at which peers reach this node`);
    if (node.name === undefined)
      fail(
        ['node', 'name'],
        `is missing, and ${why}: write this node's name in the member list, or set node.advertise`,
      );
  }
  const advertise = own ?? listen;
  const name = node.name ?? listed.find(({ address }) => isSameAddress(address, advertise))?.name ?? advertise;
  // The address has been checked, and may have port 0 until the node listens.
  atMember(['node'], () => checkMember({ ...node, name, address: 'unix:/' }));
  return { ...node, name, advertise };
}

function withoutUndefined<T extends object>(value: T): T {
  return Object.fromEntries(Object.entries(value).filter(([, item]) => item !== undefined)) as T;
}
