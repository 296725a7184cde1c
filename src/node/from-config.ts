import type { Config } from '../config/types.ts';
import type { HttpTransportOptions } from '../http/upstream/options.ts';
import type { Member } from '../ring/member.ts';

/** A gateway owns no keys. A sidecar owns them for the service beside it, and a library member for its application. */
export type Role = 'gateway' | 'sidecar' | 'library';

/** `mode` is how the node was started: by `ringhop serve`, or by `createNode`. */
export function roleOf({ node }: Config, mode: 'proxy' | 'library'): Role {
  if (node === undefined) return 'gateway';
  if (mode === 'library') return 'library';
  return node.service === undefined ? 'gateway' : 'sidecar';
}

/** This node's own entry. A gateway has none. */
export function selfOf({ node }: Config, role: Role): Member | undefined {
  if (node === undefined || role === 'gateway') return undefined;
  return { name: node.name, address: node.advertise, weight: node.weight, labels: node.labels };
}

/** For every connection that the node makes, to members and to its own service. */
export function transportOptionsOf({ secret, upstream, limits, node }: Config): HttpTransportOptions {
  const service =
    node?.service === undefined ? undefined : { address: node.service, protocol: node.protocol, tls: node.tls };
  const { headerBytes, streamIdleTimeout } = limits;
  return { ...upstream, secret, service, headerBytes, streamIdleTimeout, undici: true };
}

/**
 * For messages between the nodes that a store lists. Those of members go as their requests do. A gateway's `upstream`
 * is about its services, and its certificate is for its clients' name, so between gateways the secret is the only proof.
 */
export function messengerOptionsOf(config: Config): HttpTransportOptions {
  const { coordination, tls, upstream } = config;
  if (coordination === undefined) return transportOptionsOf(config);
  const { cert, key } = upstream.tls?.cert === undefined ? (tls ?? {}) : upstream.tls;
  return { undici: true, tls: tls && { cert, key, verify: false } };
}

/** What no log line may contain. */
export function secretsOf({ secret, admin, membership, coordination }: Config): string[] {
  const passwords = [membership.etcd?.password, coordination?.etcd?.password];
  return [...secret, admin?.token, ...passwords].filter((text) => text !== undefined);
}
