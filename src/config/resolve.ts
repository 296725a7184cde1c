import { hostname } from 'node:os';
import { quote } from '../common/errors.ts';
import { checkMember } from '../membership/validate.ts';
import { fail, readAll, runAll, type SettingPath } from '../settings/problems.ts';
import { TOP_LEVEL } from '../settings/setting.ts';
import { likelyFix } from '../settings/suggest.ts';
import { isSameAddress, isWildcard } from './addresses.ts';
import { FORWARD_NAMES, type ForwardPatch } from './blocks/forward.ts';
import { atMember } from './blocks/membership.ts';
import type { NodeConfig } from './blocks/node.ts';
import { ringBlock } from './blocks/rings-and-routes.ts';
import { cookieBlock } from './blocks/session.ts';
import type { ConfigDraft } from './definition.ts';
import { type ForwardLayer, resolveForward } from './forward-layers.ts';
import type { Config, RingConfig, RouteConfig } from './types.ts';

/** Who reads the config: `ringhop serve` and the other commands, or `createNode`. */
export type ConfigMode = 'proxy' | 'library';

/** Fills in the defaults that depend on other settings. */
export function resolveDraft(draft: ConfigDraft, mode: ConfigMode): Config {
  const top: ForwardLayer = { patch: draft.forward, path: ['forward'] };
  const drafts: ConfigDraft['rings'] = { default: ringBlock.read({}, TOP_LEVEL), ...draft.rings };
  // A `default` ring that nobody asked for does not stand in the way of policies meant for the others.
  const unused = mode === 'proxy' && !draft.rings.default && draft.routes.every(({ ring }) => ring !== 'default');
  const inherits = (name: string): ForwardLayer[] =>
    unused && name === 'default'
      ? [top, { patch: { hedge: false, replicate: false, maxLoad: false }, path: [] }]
      : [top, ...layersOf(drafts[name] ?? {}, ['rings', name])];

  const resolveRing = ([name, ring]: [string, ConfigDraft['rings'][string]]): [string, RingConfig] => {
    const forward = resolveForward(inherits(name), { title: `ring ${quote(name)}`, ownership: ring.ownership });
    return [name, { ...withoutForward(ring), forward }];
  };

  const resolveRoute = (route: ConfigDraft['routes'][number], index: number): RouteConfig => {
    const { ring } = route;
    const ownership = Object.hasOwn(drafts, ring) ? drafts[ring]?.ownership : undefined;
    if (ownership === undefined) {
      fail(
        ['routes', index, 'ring'],
        `there is no ring ${quote(ring)} under rings: ${likelyFix(ring, Object.keys(drafts))}`,
      );
    }
    const layers = [...inherits(ring), ...layersOf(route, ['routes', index])];
    const forward = resolveForward(layers, { title: `ring ${quote(ring)}`, ownership });
    const name = route.name ?? route.path ?? `route-${index + 1}`;
    const assigns = route.onMissingKey === 'assign' && { cookie: route.cookie ?? cookieBlock.read({}, TOP_LEVEL) };
    return { name, ...withoutForward(route), ...assigns, forward };
  };

  const [node, forward, rings, routes] = runAll(
    () => resolveNode(draft, mode),
    () => resolveForward([top]),
    () => Object.fromEntries(readAll(Object.entries(drafts), resolveRing)),
    () => readAll(draft.routes, resolveRoute),
  );
  const config = { ...draft, node, forward, rings, routes };
  if (node === undefined) delete config.node;
  return config;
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

function withoutForward<T extends object>(owner: T) {
  const isOwn = (key: string) => key !== 'forward' && !FORWARD_NAMES.some((name) => name === key);
  return Object.fromEntries(Object.entries(owner).filter(([key]) => isOwn(key))) as Omit<
    T,
    'forward' | keyof ForwardPatch
  >;
}

function resolveNode({ node, listen, membership }: ConfigDraft, mode: ConfigMode): NodeConfig | undefined {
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
    if (membership.kubernetes)
      fail(['node', 'advertise'], `is missing, and ${why}: write this pod's address, such as "[\${POD_IP}]:8080"`);
    if (node.name === undefined)
      fail(
        ['node', 'name'],
        `is missing, and ${why}: write this node's name in the member list, or set node.advertise`,
      );
  }
  const advertise = own ?? listen;
  // A pod's host name is its own name, unless it uses the node's network or sets another.
  const podName = isMember && membership.kubernetes ? hostname().split('.')[0] : undefined;
  const name =
    node.name ?? podName ?? listed.find(({ address }) => isSameAddress(address, advertise))?.name ?? advertise;
  // The address has been checked, and may have port 0 until the node listens.
  atMember(['node'], () => checkMember({ ...node, name, address: 'unix:/' }));
  return { ...node, name, advertise };
}
