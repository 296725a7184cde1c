import { parseAddress } from '../../common/address.ts';
import { SetupError } from '../../common/errors.ts';

export interface LabelLimits {
  readonly count: number;
  readonly keyBytes: number;
  readonly valueBytes: number;
}

/** Durations are in milliseconds. Give every node of a cluster the same timeouts and limits. */
export interface GossipOptions {
  /** `host:port` for both UDP and TCP. Port 0 picks a free one. */
  readonly listen: string;
  /** Where peers reach this node's gossip. Default: `listen`. */
  readonly advertise?: string | undefined;
  /** What events call this node until it announces itself. Default: one made up. */
  readonly name?: string | undefined;
  /** Gossip addresses of other nodes; a host name stands for all its addresses. May include this node. */
  readonly join?: readonly string[] | undefined;
  /** A file with more such addresses, one a line or as a JSON list. It is read again at every try. */
  readonly joinFile?: string | undefined;
  /** How many nodes a join exchanges lists with, where that many answer. */
  readonly joinSize?: number | undefined;
  /** Nodes with different cluster names ignore each other. */
  readonly cluster?: string | undefined;
  /** The first seals, all open. Needed off loopback. */
  readonly secrets?: readonly string[] | undefined;
  /** Each node probes one other this often. */
  readonly probeInterval?: number | undefined;
  /** How long a direct ping may take before helpers and TCP are tried. Below `probeInterval`. */
  readonly probeTimeout?: number | undefined;
  /** The least time a silent member has to refute a suspicion. */
  readonly suspectTimeout?: number | undefined;
  /** How long a faulty member is listed. May be Infinity. */
  readonly faultyTimeout?: number | undefined;
  /** How long a member that left is listed as such. */
  readonly leaveTimeout?: number | undefined;
  /** How long a tombstone is kept. */
  readonly tombstoneTimeout?: number | undefined;
  /** Whether a member that keeps being declared faulty stays out of the ring until it has settled. */
  readonly damping?: boolean | undefined;
  /** The most nodes in the table, observers and the departed included. */
  readonly maxMembers?: number | undefined;
  readonly labelLimits?: Partial<LabelLimits> | undefined;
}

export const GOSSIP_DEFAULTS = {
  // One answer could come from a node that is cut off itself; three rarely do.
  joinSize: 3,
  cluster: 'ringhop',
  // Four small datagrams a second at each node, and a silent member is suspected in about a second.
  probeInterval: 500,
  // Far above a round trip within a region, and leaves most of the interval for the indirect tries.
  probeTimeout: 200,
  // Outlasts a 3 s stall, and still drops a silent member within 10 s.
  suspectTimeout: 4_000,
  // Faulty members are pinged now and then, so this long a partition heals even without the join list.
  faultyTimeout: 3_600_000,
  // Long enough for an operator to see who left.
  leaveTimeout: 60_000,
  // Far longer than a rumor lives, so that a late one cannot bring the member back.
  tombstoneTimeout: 60_000,
  // Every flap moves the member's keys twice.
  damping: true,
  // Five times the largest simulated cluster; bounds a full sync at 7 MB.
  maxMembers: 5_000,
  // Ringpop's limits. A member with all of them in use still fits one datagram.
  labelLimits: { count: 5, keyBytes: 32, valueBytes: 128 },
} as const;

/** @internal */
export interface Endpoint {
  readonly host: string;
  readonly port: number;
}

/** @internal */
export function parseEndpoint(text: string): Endpoint {
  const address = parseAddress(text);
  if (address.kind === 'tcp' && !address.tls) return address;
  throw new SetupError(`${JSON.stringify(text)} is not a gossip address: write host:port`);
}

/** @internal */
export function formatEndpoint(host: string, port: number): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

function positive(name: string, value: number, whole = false): number {
  if ((whole ? Number.isInteger(value) : Number.isFinite(value)) && value > 0) return value;
  throw new SetupError(`gossip: ${name} must be a ${whole ? 'whole ' : ''}number above 0, not ${value}`);
}

/** @internal */
export type ResolvedGossipOptions = ReturnType<typeof resolveGossipOptions>;

/** @internal Checks the options and fills in the defaults. */
export function resolveGossipOptions(options: GossipOptions, lifeguard: boolean) {
  const time = (key: 'probeInterval' | `${'suspect' | 'faulty' | 'leave' | 'tombstone'}Timeout`): number =>
    positive(key, options[key] ?? GOSSIP_DEFAULTS[key]);
  const limit = (key: keyof LabelLimits): number =>
    positive(`labelLimits.${key}`, options.labelLimits?.[key] ?? GOSSIP_DEFAULTS.labelLimits[key], true);

  const probeInterval = time('probeInterval');
  const probeTimeout = options.probeTimeout ?? Math.min(GOSSIP_DEFAULTS.probeTimeout, probeInterval * 0.4);
  if (positive('probeTimeout', probeTimeout) >= probeInterval) {
    throw new SetupError(`gossip: probeTimeout (${probeTimeout} ms) must be below probeInterval (${probeInterval} ms)`);
  }
  return {
    listen: parseEndpoint(options.listen),
    advertise: options.advertise === undefined ? undefined : parseEndpoint(options.advertise),
    name: options.name,
    join: (options.join ?? []).map(parseEndpoint),
    joinFile: options.joinFile,
    joinSize: positive('joinSize', options.joinSize ?? GOSSIP_DEFAULTS.joinSize, true),
    cluster: options.cluster ?? GOSSIP_DEFAULTS.cluster,
    probeInterval,
    probeTimeout,
    suspectTimeout: time('suspectTimeout'),
    faultyTimeout: options.faultyTimeout === Infinity ? Infinity : time('faultyTimeout'),
    leaveTimeout: time('leaveTimeout'),
    tombstoneTimeout: time('tombstoneTimeout'),
    damping: options.damping ?? GOSSIP_DEFAULTS.damping,
    maxMembers: positive('maxMembers', options.maxMembers ?? GOSSIP_DEFAULTS.maxMembers, true),
    labelLimits: {
      count: options.labelLimits?.count === 0 ? 0 : limit('count'),
      keyBytes: limit('keyBytes'),
      valueBytes: limit('valueBytes'),
    },
    lifeguard,
  };
}
