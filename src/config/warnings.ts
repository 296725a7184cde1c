import { isDeepStrictEqual } from 'node:util';
import { quote } from '../common/errors.ts';
import { DEFAULT_WEIGHT } from '../membership/validate.ts';
import type { Member } from '../ring/member.ts';
import type { SettingProblem } from '../settings/problems.ts';
import { closest } from '../settings/suggest.ts';
import { isLocal, isSameAddress, reaches } from './addresses.ts';
import { sharedStoreOf } from './blocks/coordination.ts';
import { atSetting } from './locate.ts';
import type { Config } from './types.ts';

/** About what `openssl rand -base64 12` gives: 96 bits. */
const SHORTEST_SECRET = 16;

/** What is legal but probably not meant, a line each. `members` is the list, where it is known. */
export function warningsOf(config: Config, members = config.membership.static): string[] {
  const found = [
    ...safety(config),
    ...loop(config, members),
    ...ownEntry(config, members),
    ...rings(config, members),
    ...routes(config),
  ];
  return found.map(({ path, message }) => atSetting(config, path, message));
}

function* safety({ node, listen, secret, membership, coordination, upstream }: Config): Iterable<SettingProblem> {
  if (sharedStoreOf(coordination) && secret.length === 0 && !isLocal(listen)) {
    const store = coordination?.etcd ? 'etcd' : 'the ConfigMap';
    const message = `is not set, so whoever can read ${store} or the traffic between gateways can pose as one: set the same one on every gateway`;
    yield { path: ['secret'], message };
  }
  if (coordination !== undefined && membership.gossip !== undefined) {
    const message =
      'is for plain services; gossiping members hand keys to each other, also while the store is down and this gateway cannot follow: remove it';
    yield { path: ['coordination'], message };
  }
  if (node?.service !== undefined && secret.length === 0 && membership.static?.length !== 1) {
    const message = 'is not set, so sidecars cannot tell each other from clients: set the same one on every node';
    yield { path: ['secret'], message };
  }
  if (secret.some(({ length }) => length < SHORTEST_SECRET)) {
    yield {
      path: ['secret'],
      message: `is under ${SHORTEST_SECRET} characters and could be guessed: make one with openssl rand -base64 32`,
    };
  }
  if (upstream.tls?.verify === false) {
    yield {
      path: ['upstream', 'tls', 'verify'],
      message: 'is false, so anyone on the path can pose as a member: set ca instead',
    };
  }
}

function* loop({ node, listen }: Config, members: readonly Member[] = []): Iterable<SettingProblem> {
  const member = node?.service === undefined ? members.find(({ address }) => reaches(address, listen)) : undefined;
  if (member === undefined) return;
  const message = `is also member ${quote(member.name)}'s address, so this gateway would send requests to itself: choose another port`;
  yield { path: ['listen'], message };
}

function* ownEntry({ node, membership }: Config, members: readonly Member[] | undefined): Iterable<SettingProblem> {
  if (node === undefined || membership.gossip || membership.etcd) return;
  const entry = members?.find(({ name }) => name === node.name);
  // Legal, because a node is taken off the list before it is stopped.
  if (members && entry === undefined && node.service !== undefined) {
    const here = members.find(({ address }) => isSameAddress(address, node.advertise))?.name;
    const names = members.map(({ name }) => name);
    const guess = here ?? closest(node.name, names);
    const fix = guess === undefined ? 'add it, unless it is leaving' : `did you mean ${quote(guess)}?`;
    yield {
      path: ['node', 'name'],
      message: `${quote(node.name)} is not in the member list, so this node owns no keys: ${fix}`,
    };
  }
  if (entry && node.service !== undefined && isSameAddress(entry.address, node.service)) {
    const message = `is also ${quote(entry.name)}'s address in the member list, so peers would bypass this sidecar: list ${node.advertise} there`;
    yield { path: ['node', 'service'], message };
  }
  const where = membership.kubernetes
    ? 'on the pod, as a label or the annotation ringhop/weight'
    : 'in the member list';
  const message = `counts only under gossip and etcd: set it ${where}`;
  if (node.weight !== DEFAULT_WEIGHT && node.weight !== entry?.weight) yield { path: ['node', 'weight'], message };
  if (Object.keys(node.labels).length > 0 && !isDeepStrictEqual(node.labels, entry?.labels))
    yield { path: ['node', 'labels'], message };
}

function* rings({ rings, membership }: Config, members: readonly Member[] | undefined): Iterable<SettingProblem> {
  for (const [name, { select = {}, algorithm }] of Object.entries(rings)) {
    if (membership.kubernetes && algorithm === 'nginx') {
      const message =
        'places members by address, so a pod that is recreated gets other keys, even on a pinned ring: use ketama';
      yield { path: ['rings', name, 'algorithm'], message };
    }
    const selected = members?.some(({ labels }) =>
      Object.entries(select).every(([label, value]) => labels[label] === value),
    );
    if (selected === false)
      yield {
        path: ['rings', name, 'select'],
        message: 'matches no member, so every request on this ring gets 503: check the labels',
      };
  }
}

function* routes({ routes, rings }: Config): Iterable<SettingProblem> {
  const catchAll = routes.findIndex(({ path = '/*', host, methods }) => path === '/*' && !host && !methods);
  for (const [index, { ring, forward, onMove }] of routes.entries()) {
    if (catchAll >= 0 && index > catchAll) {
      yield {
        path: ['routes', index],
        message: `is never reached, because routes[${catchAll}] takes every request: move it up`,
      };
    }
    if (forward.totalTimeout !== undefined && !routes.some((route) => route.forward.replicate)) {
      const message =
        'has totalTimeout, which bounds only replies that are read whole, but streams its responses: use limits.streamIdleTimeout';
      yield { path: ['routes', index], message };
    }
    if (onMove !== undefined && rings[ring]?.ownership !== 'exclusive') {
      const message = `has no effect, because ring ${quote(ring)} is not exclusive and so has no handoff: remove it`;
      yield { path: ['routes', index, 'onMove'], message };
    }
    if (!forward.retry.reroute && rings[ring]?.ownership === 'exclusive') {
      const message =
        'has retry.reroute: false on an exclusive ring, so a retry stays with the old owner of a key that has moved: leave reroute on';
      yield { path: ['routes', index], message };
    }
  }
}
