import { isIP } from 'node:net';
import { quote } from '../common/errors.ts';
import { convert, dictionary, list } from '../settings/combinators.ts';
import {
  address,
  boolean,
  checkedText,
  integer,
  matching,
  nonEmptyText,
  oneOf,
  switchable,
  wordOrNumber,
} from '../settings/scalars.ts';
import { optional, type Parsed, preset, required, type Shape } from '../settings/setting.ts';
import { adminBlock } from './blocks/admin.ts';
import { coordinationBlock } from './blocks/coordination.ts';
import { forwardPatch } from './blocks/forward.ts';
import { drainBlock, handoffBlock } from './blocks/handoff-and-drain.ts';
import { healthBlock } from './blocks/health.ts';
import { limitsBlock } from './blocks/limits.ts';
import { logBlock, telemetryBlock } from './blocks/log-and-telemetry.ts';
import { membershipBlock } from './blocks/membership.ts';
import { nodeBlock } from './blocks/node.ts';
import { ringBlock, routeBlock } from './blocks/rings-and-routes.ts';
import { serverTls } from './blocks/tls.ts';
import { upstreamBlock } from './blocks/upstream.ts';

const one = matching(/^1$/, '`1`', 'is not a version that this ringhop reads: write 1, or upgrade ringhop');
const version: Shape<1> = { kind: one.kind, schema: one.schema, read: convert(one, () => 1 as const).read };

const network = checkedText('IP or CIDR', (value) => {
  const [, ip = '', bits = '0'] = /^([^/]+)(?:\/(\d{1,3}))?$/.exec(value) ?? [];
  if (isIP(ip) !== 0 && Number(bits) <= (isIP(ip) === 4 ? 32 : 128)) return undefined;
  return `${quote(value)} is not an IP address or range: write it like 10.0.0.1 or 10.0.0.0/8`;
});

/** The top level of proxy.yaml. Each block is declared in blocks/, and settings/setting.ts says how. */
export const topLevelSettings = {
  /** The version of this format. */
  version: preset(version, 1),
  /** Where clients and peers connect. Port 0 picks a free one. */
  listen: preset(address({ listen: true }), '127.0.0.1:8080'),
  /** Processes that forward requests. `auto` is one a core, within the container's CPU limit. */
  workers: preset(wordOrNumber(oneOf('auto'), integer(1, 256)), 1),
  /** Reloads when this file changes, or a certificate or key that it names. */
  watch: preset(boolean, false),
  /** Proves that a message is a peer's. The first signs; all verify. */
  secret: preset(list(nonEmptyText), []),
  /** Proxies whose word on the client's address is believed. */
  trustedProxies: preset(list(network), []),
  /** Takes the client's address from a PROXY header that `trustedProxies` send. */
  proxyProtocol: preset(boolean, false),
  /** TLS on `listen`. */
  tls: optional(serverTls),
  /** Connections to members. */
  upstream: preset(upstreamBlock, {}),
  /** Probes, metrics, the status page and the admin API. Off by default in the library. */
  admin: preset(switchable(adminBlock, {}), true),
  /** This node as a member. A gateway needs none, but may give its `name` and `advertise` for `coordination`. */
  node: optional(nodeBlock),
  membership: required(
    membershipBlock,
    'Where the list of members comes from: one of `static`, `file`, `dns`, `gossip`, `etcd`, `kubernetes`.',
  ),
  /** Makes several gateways act as one, through a store: `etcd`, `kubernetes` or `file`. */
  coordination: optional(coordinationBlock),
  /** A sidecar checks its own service; a gateway checks its members. */
  health: optional(switchable(healthBlock, {})),
  /** Rings by name. `default` always exists. */
  rings: preset(dictionary(ringBlock, {}), {}),
  routes: required(
    list(routeBlock),
    'Where each request\'s key is, such as `[{ key: "header:x-key" }]`. The first match wins.',
  ),
  /** How requests are sent. A ring overrides it, and a route the ring, key by key. */
  forward: preset(forwardPatch, {}),
  /** Bounds on what clients may ask of a node. */
  limits: preset(limitsBlock, {}),
  /** How keys move on `exclusive` rings. */
  handoff: preset(handoffBlock, {}),
  /** How a node stops. */
  drain: preset(drainBlock, {}),
  /** What is logged. */
  log: preset(logBlock, {}),
  /** Metrics and traces. */
  telemetry: preset(telemetryBlock, {}),
};

/** proxy.yaml with each setting checked by itself, before the defaults that depend on other settings. */
export interface ConfigDraft extends Parsed<typeof topLevelSettings> {}
