import { isIP } from 'node:net';
import { quote } from '../common/errors.ts';
import { fail } from '../settings/problems.ts';
import {
  address,
  boolean,
  duration,
  integer,
  matching,
  nonEmptyText,
  oneOf,
  switchable,
  wordOrNumber,
} from '../settings/scalars.ts';
import { block, convert, dictionary, list, optional, preset, required } from '../settings/shape.ts';
import { type ForwardPatch, forwardPatch } from './blocks/forward.ts';
import { drainBlock, handoff, health, limits, log, telemetry } from './blocks/limits.ts';
import { labels, membership, weight } from './blocks/membership.ts';
import { type RingDraft, type RouteDraft, ring, route } from './blocks/routes.ts';
import { clientTls, serverTls } from './blocks/tls.ts';
import type {
  AdminConfig,
  AdminInput,
  Config,
  ConfigInput,
  NodeConfig,
  NodeInput,
  UpstreamConfig,
  UpstreamInput,
} from './types.ts';

export type NodeDraft = Omit<NodeConfig, 'name' | 'advertise'> & { name?: string; advertise?: string };

/** Each key checked by itself, before the defaults that depend on other keys. */
export interface Draft extends Omit<Config, 'node' | 'rings' | 'routes' | 'forward'> {
  node?: NodeDraft;
  rings: Record<string, RingDraft>;
  routes: RouteDraft[];
  forward: ForwardPatch;
}

export const DEFAULT_ADMIN = '127.0.0.1:9190';

const version = convert(
  matching(/^1$/, '`1`', 'is not a version that this ringhop reads: write 1, or upgrade ringhop'),
  () => 1 as const,
);

const network = convert(
  nonEmptyText,
  (value, at) => {
    const [, ip = '', bits = '0'] = /^([^/]+)(?:\/(\d{1,3}))?$/.exec(value) ?? [];
    if (isIP(ip) !== 0 && Number(bits) <= (isIP(ip) === 4 ? 32 : 128)) return value;
    return fail(at.path, `${quote(value)} is not an IP address or range: write it like 10.0.0.1 or 10.0.0.0/8`);
  },
  'IP or CIDR',
);

const token = convert(nonEmptyText, (value, at) =>
  /^[!-~]+$/.test(value.trim())
    ? value.trim()
    : fail(at.path, 'travels in a header, so it must be ASCII without spaces'),
);

const protocol = oneOf('http1', 'http2');
const clientTlsAgain = { ...clientTls, inner: undefined };

const upstream = block<UpstreamConfig, UpstreamInput>({
  protocol: preset(protocol, 'http1', 'What members speak.'),
  tls: optional(clientTls, 'TLS to members.'),
  connectTimeout: preset(duration, '2s', 'How long connecting may take.'),
  idleTimeout: preset(duration, '4s', "How long an idle connection is kept. Keep it below the members' own."),
  connections: preset(integer(0), 0, 'The most connections to each member. 0 is no limit.'),
  multiplex: preset(boolean, true, 'With a `secret`, HTTP/1.1 connections to another ringhop node share sockets.'),
});

const admin = block<AdminConfig, AdminInput>({
  listen: preset(address({ listen: true }), DEFAULT_ADMIN, 'Off loopback it needs `token`.'),
  token: optional(token, 'Asked for as `Authorization: Bearer`, except by `/healthz` and `/readyz`.'),
});

const node = block<NodeDraft, NodeInput>({
  name: optional(
    nonEmptyText,
    "This member's name. Default: that of the `static` entry at `advertise`, else `advertise`.",
  ),
  service: optional(address(), 'The service that this sidecar stands before. Without it the node owns no keys.'),
  advertise: optional(address(), 'Where peers reach this node. Default: `listen`.'),
  weight: preset(weight, 1, 'Its share of keys, under gossip and etcd.'),
  labels: preset(labels, {}, 'Its labels, under gossip and etcd.'),
  protocol: preset(protocol, 'http1', 'What the service speaks.'),
  tls: optional(clientTlsAgain, 'TLS to the service, with the keys of `upstream.tls`.'),
});

/** Every key of proxy.yaml. */
export const definition = block<Draft, ConfigInput>({
  version: preset(version, 1, 'The version of this format.'),
  listen: preset(
    address({ listen: true }),
    '127.0.0.1:8080',
    'Where clients and peers connect. Port 0 picks a free one.',
  ),
  workers: preset(
    wordOrNumber(oneOf('auto'), integer(1, 256)),
    1,
    'Processes that forward requests. `auto` is one a core.',
  ),
  secret: preset(list(nonEmptyText), [], "Proves that a message is a peer's. The first signs; all verify."),
  trustedProxies: preset(list(network), [], "Proxies whose word on the client's address is believed."),
  proxyProtocol: preset(boolean, false, "Takes the client's address from a PROXY header that `trustedProxies` send."),
  tls: optional(serverTls, 'TLS on `listen`.'),
  upstream: preset(upstream, {}, 'Connections to members.'),
  admin: preset(
    switchable(admin, {}),
    true,
    'Probes, metrics, the status page and the admin API. Off by default in the library.',
  ),
  node: optional(node, 'This node as a member. Leave it out for a gateway.'),
  membership: required(
    membership,
    'Where the list of members comes from: one of `static`, `file`, `dns`, `gossip`, `etcd`.',
  ),
  health: optional(switchable(health, {}), 'A sidecar checks its own service; a gateway checks its members.'),
  rings: preset(dictionary(ring, {}), {}, 'Rings by name. `default` always exists.'),
  routes: required(
    list(route),
    'Where each request\'s key is, such as `[{ key: "header:x-key" }]`. The first match wins.',
  ),
  forward: preset(forwardPatch, {}, 'How requests are sent. A ring overrides it, and a route the ring, key by key.'),
  limits: preset(limits, {}, 'Bounds on what clients may ask of a node.'),
  handoff: preset(handoff, {}, 'How keys move on `exclusive` rings.'),
  drain: preset(drainBlock, {}, 'How a node stops.'),
  log: preset(log, {}, 'What is logged.'),
  telemetry: preset(telemetry, {}, 'Metrics and traces.'),
});
