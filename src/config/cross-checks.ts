import { quote } from '../common/errors.ts';
import { isMap } from '../common/json-fields.ts';
import { ringsOn, sizeMistake } from '../ring/size-limits.ts';
import { type KeySource, plainSourcesOf } from '../routing/key-sources/compile.ts';
import { InvalidSettings, type SettingProblem } from '../settings/problems.ts';
import { likelyFix } from '../settings/suggest.ts';
import { isLocal, isWildcard, reaches } from './addresses.ts';
import { assignedCookieOf } from './blocks/session.ts';
import type { ConfigDraft } from './definition.ts';
import { mergePatches } from './forward-layers.ts';
import type { ConfigMode } from './resolve.ts';

/** Throws `InvalidSettings` for mistakes that show only when one setting stands beside another. */
export function crossCheck(draft: ConfigDraft, mode: ConfigMode): void {
  const problems = [listeners, gossip, coordination, rings, linger, ringSizes, routes, cookies].flatMap((check) => [
    ...check(draft, mode),
  ]);
  if (problems.length > 0) throw new InvalidSettings(problems);
}

function* listeners(draft: ConfigDraft, mode: ConfigMode): Iterable<SettingProblem> {
  const { listen, tls, admin, node, membership, proxyProtocol, trustedProxies } = draft;
  if (admin && !isLocal(admin.listen) && admin.token === undefined) {
    const message =
      'is off loopback, where anyone could read this node or drain it: set admin.token, or listen on 127.0.0.1';
    yield { path: ['admin', 'listen'], message };
  }
  if (mode === 'library') {
    if (node?.service)
      yield {
        path: ['node', 'service'],
        message: 'is for a sidecar; in the library the application is the service: remove it',
      };
    return;
  }
  if (proxyProtocol && trustedProxies.length === 0) {
    const message = "is believed only from trustedProxies, which is empty: list the balancer's addresses there";
    yield { path: ['proxyProtocol'], message };
  }
  if (listen.startsWith('https://') && !tls)
    yield { path: ['listen'], message: 'is https, but there is no certificate: set tls.cert and tls.key' };
  if (admin?.listen.startsWith('https://'))
    yield { path: ['admin', 'listen'], message: 'is https, but the admin API is plain HTTP: write host:port' };
  if (node?.service && reaches(node.service, listen)) {
    const message = `is ringhop's own listen address, ${listen}, so requests would go round in a circle: give the service another port`;
    yield { path: ['node', 'service'], message };
  }
  const others = [
    [['admin', 'listen'], admin?.listen],
    [['membership', 'gossip', 'listen'], membership.gossip?.listen],
  ] as const;
  for (const [path, address] of others) {
    if (address && (reaches(address, listen) || reaches(listen, address))) {
      yield { path, message: `${address} is taken by listen: give each a port of its own` };
    }
  }
}

function* gossip({ membership: { gossip }, secret, node }: ConfigDraft): Iterable<SettingProblem> {
  if (gossip === undefined) return;
  const path = ['membership', 'gossip'];
  if (!isLocal(gossip.listen) && secret.length === 0) {
    const message = 'is off loopback, where anyone could join and take keys: set secret, the same on every node';
    yield { path: [...path, 'listen'], message };
  }
  const advertised = gossip.advertise ?? gossip.listen;
  if (isWildcard(advertised)) {
    const message = `nobody can connect to ${advertised}: set this to the address at which peers reach this node's gossip`;
    yield { path: [...path, 'advertise'], message };
  }
  const { count, keyBytes, valueBytes } = gossip.labelLimits;
  const labels = Object.entries(node?.labels ?? {});
  const fix = 'or raise membership.gossip.labelLimits on every node';
  if (labels.length > count)
    yield { path: ['node', 'labels'], message: `gossip carries ${count} labels: use fewer, ${fix}` };
  for (const [name, value] of labels) {
    if (name.startsWith('__'))
      yield { path: ['node', 'labels', name], message: 'gossip reserves names that start with "__": rename it' };
    if (Buffer.byteLength(name) > keyBytes || Buffer.byteLength(value) > valueBytes) {
      const message = `gossip carries names of ${keyBytes} bytes and values of ${valueBytes}: shorten it, ${fix}`;
      yield { path: ['node', 'labels', name], message };
    }
  }
}

function* coordination({ coordination, node }: ConfigDraft, mode: ConfigMode): Iterable<SettingProblem> {
  if (coordination === undefined || (mode === 'proxy' && node?.service === undefined)) return;
  const who = mode === 'library' ? 'library members' : 'sidecars';
  const message = `is for gateways; ${who} hand keys to each other, and membership.etcd fences them: remove it`;
  yield { path: ['coordination'], message };
}

function* rings({ rings, handoff }: ConfigDraft, mode: ConfigMode): Iterable<SettingProblem> {
  const hasHooks = Object.keys(handoff.hooks).length > 0;
  if (hasHooks && mode === 'library') {
    const message = 'are paths on a service, for ringhop serve; the library takes functions in hooks: remove them';
    yield { path: ['handoff', 'hooks'], message };
  }
  for (const [name, { algorithm, ownership, vnodes, shards }] of Object.entries(rings)) {
    if (!/^[A-Za-z0-9][\w.-]{0,63}$/.test(name)) {
      const message = `${quote(name)} cannot name a ring: use up to 64 letters, digits, dots, dashes and underscores`;
      yield { path: ['rings', name], message, inKey: true };
    }
    if (algorithm !== 'rendezvous') continue;
    if (vnodes !== undefined)
      yield { path: ['rings', name, 'vnodes'], message: 'means nothing to rendezvous, which has no points: remove it' };
    if (hasHooks && ownership === 'exclusive' && shards === undefined) {
      const message = 'rendezvous has no ranges for handoff.hooks to name: give the ring shards, or use ketama';
      yield { path: ['rings', name, 'algorithm'], message };
    }
  }
}

/** Why a ring with hooks needs shards to linger. */
export const LINGER_NEEDS_SHARDS =
  'keeps single keys, and hooks are given whole ranges: give the ring shards, so that whole shards linger, or remove the hooks';

function* linger({ rings, handoff }: ConfigDraft): Iterable<SettingProblem> {
  for (const [name, { linger, ownership, shards }] of Object.entries(rings)) {
    const path = ['rings', name, 'linger'];
    if (linger === undefined) continue;
    if (ownership !== 'exclusive') {
      yield {
        path,
        message: `is part of the handoff, which a ${ownership} ring does not have: set ownership: exclusive, or remove it`,
      };
    } else if (shards === undefined && Object.keys(handoff.hooks).length > 0)
      yield { path, message: LINGER_NEEDS_SHARDS };
  }
}

function* cookies({ routes }: ConfigDraft): Iterable<SettingProblem> {
  for (const [index, { key, onMissingKey, cookie, session }] of routes.entries()) {
    const path = ['routes', index];
    const name = assignedCookieOf(key);
    if (onMissingKey !== 'assign') {
      const message = 'is for the cookie that ringhop sets itself: set onMissingKey: assign, or remove it';
      if (cookie) yield { path: [...path, 'cookie'], message };
    } else if (name === undefined) {
      const message = 'assign keeps the key in a cookie, and the key has none: write one such as key: "cookie:route"';
      yield { path: [...path, 'onMissingKey'], message };
    } else if (session === `cookie:${name}`) {
      const message =
        'is the cookie that assign sets, but the service makes the id of a session: give the key another cookie';
      yield { path: [...path, 'session'], message };
    } else if (cookie?.secure === false && cookie.sameSite === 'none') {
      const message = 'is false, and browsers refuse a cookie with sameSite: none that is not secure: remove it';
      yield { path: [...path, 'cookie', 'secure'], message };
    }
  }
}

function* ringSizes({ rings, membership }: ConfigDraft): Iterable<SettingProblem> {
  const message = sizeMistake(ringsOn({ default: { algorithm: 'ketama' }, ...rings }, membership.static ?? []));
  if (message !== undefined) yield { path: ['membership', 'static'], message };
}

function* routes(
  { routes, rings, forward, node, secret, trustedProxies }: ConfigDraft,
  mode: ConfigMode,
): Iterable<SettingProblem> {
  if (mode === 'proxy' && routes.length === 0) {
    yield {
      path: ['routes'],
      message: 'is empty, so every request would get 404: add one, such as { key: "header:x-key" }',
    };
  }
  for (const [index, route] of routes.entries()) {
    const path = ['routes', index, 'key'];
    if (route.key.length === 0 && route.onMissingKey === 'reject') {
      yield { path, message: 'is missing: say where the key is, such as "header:x-key", or set onMissingKey: spread' };
    }
    const params = (route.path ?? '')
      .split('/')
      .flatMap((segment) => (segment.startsWith(':') ? [segment.slice(1)] : []));
    const ring = rings[route.ring];
    const { rateLimit } = mergePatches([forward, ring ?? {}, ring?.forward ?? {}, route, route.forward ?? {}]);
    const limitedBy = (isMap(rateLimit) && (rateLimit.by as KeySource[] | undefined)) || [];
    const sources = [...route.key, ...limitedBy].flatMap((whole, at) =>
      plainSourcesOf(whole).map((source) => ({ at, source })),
    );
    for (const { at, source } of sources) {
      const isKey = at < route.key.length;
      const param = /^param:(.*)$/.exec(source)?.[1];
      if (param !== undefined && !params.includes(param)) {
        const choices = params.map((name) => `param:${name}`);
        const fix = params.length > 0 ? likelyFix(source, choices) : `write a path such as "/rooms/:${param}/*"`;
        yield {
          path: isKey ? [...path, at] : ['routes', index, 'rateLimit', 'by'],
          message: `the route's path has no :${param}: ${fix}`,
        };
      }
      if (isKey && source === 'ip' && node?.service !== undefined && secret.length + trustedProxies.length === 0) {
        const message =
          "with ip, the owner would see the forwarding sidecar's address, not the client's: set secret, or list the sidecars in trustedProxies";
        yield { path, message };
      }
    }
  }
}
