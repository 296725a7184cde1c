import { parseAddress } from '../../common/address.ts';
import { SetupError } from '../../common/errors.ts';
import { block, list } from '../../settings/combinators.ts';
import { type OptionsOf, optionDefaults, optionMerger } from '../../settings/options.ts';
import { address, boolean, duration, filePath, integer, nonEmptyText, size } from '../../settings/scalars.ts';
import { optional, type Parsed, preset, required, type Shape, type Written } from '../../settings/setting.ts';

// What the standalone Gossip accepts as options.
const aboveZero = (kind: string, isKind: (value: number) => boolean) => (given: number, name: string) => {
  if (isKind(given) && given > 0) return given;
  throw new SetupError(`gossip: ${name} must be a ${kind} above 0, not ${given}`);
};
const positive = aboveZero('number', Number.isFinite);
const positiveWhole = aboveZero('whole number', Number.isInteger);
const positiveOrInfinity = (given: number, name: string) => (given === Infinity ? given : positive(given, name));
const wholeOrZero = (given: number, name: string) => (given === 0 ? 0 : positiveWhole(given, name));

// Ringpop's limits. A member with all of them in use still fits one datagram.
const labelSettings = {
  /** The most labels on a member. */
  count: preset(integer(0), 5).asOption(wholeOrZero),
  /** The longest label's name. */
  keyBytes: preset(size(1), 32).asOption(positiveWhole),
  /** The longest label's value. */
  valueBytes: preset(size(1), 128).asOption(positiveWhole),
};

/** How many labels a member may have, and how long each may be. */
export interface LabelLimits extends Readonly<Parsed<typeof labelSettings>> {}

/** The same, as proxy.yaml has them. */
export interface LabelLimitsInput extends Written<typeof labelSettings> {}
const labelLimits: Shape<LabelLimits, LabelLimitsInput> = block(labelSettings);
const mergeLabelLimits = optionMerger(labelSettings, 'labelLimits.');

/** `membership.gossip` of proxy.yaml, and the options of Gossip. */
export const gossipSettings = {
  listen: required(
    address({ listen: true, tcp: true }),
    'The address for gossip, both UDP and TCP. Off loopback it needs `secret`.',
  ),
  /** Where peers reach this node's gossip. Default: `listen`. */
  advertise: optional(address({ tcp: true })).asOption(),
  /** Gossip addresses of other nodes. A host name stands for all its addresses. @remarks May include this node. */
  join: preset(list(address({ tcp: true })), []).asOption<readonly string[]>(),
  /** A file with more such addresses, one a line or as a JSON list. @remarks It is read again at every try. */
  joinFile: optional(filePath).asOption(),
  // One answer could come from a node that is cut off itself; three rarely do.
  /** How many nodes a join exchanges lists with. @remarks Fewer, if fewer answer. */
  joinSize: preset(integer(1), 3).asOption(positiveWhole),
  /** Nodes with different cluster names ignore each other. */
  cluster: preset(nonEmptyText, 'ringhop').asOption(),
  // Four small datagrams a second at each node, and a silent member is suspected in about a second.
  /** Each node probes one other this often. */
  probeInterval: preset(duration, '500ms').asOption(positive),
  // Far above a round trip within a region, and leaves most of the interval for the indirect tries.
  /** How long a ping may take before other nodes are asked to try. @remarks Below `probeInterval`. */
  probeTimeout: preset(duration, '200ms').asOption(positive),
  // Outlasts a 3 s stall, and still drops a silent member within 10 s.
  /** The least time a silent member has to refute a suspicion. */
  suspectTimeout: preset(duration, '4s').asOption(positive),
  // Faulty members are pinged now and then, so this long a partition heals even without the join list.
  /** How long a faulty member stays listed. @remarks `new Gossip` also takes Infinity. */
  faultyTimeout: preset(duration, '60m').asOption(positiveOrInfinity),
  // Long enough for an operator to see who left.
  /** How long a member that left stays listed. */
  leaveTimeout: preset(duration, '1m').asOption(positive),
  // Far longer than a rumor lives, so that a late one cannot bring the member back.
  /** How long a removed member is remembered. */
  tombstoneTimeout: preset(duration, '1m').asOption(positive),
  // Every flap moves the member's keys twice.
  /** Keeps a member that fails again and again out until it settles. */
  damping: preset(boolean, true).asOption(),
  // Five times the largest simulated cluster; bounds a full sync at 7 MB.
  /** The most nodes in the table, gateways and the departed included. */
  maxMembers: preset(integer(1), 5_000).asOption(positiveWhole),
  /** Give every node the same. */
  labelLimits: preset(labelLimits, {}).asOption((given: Partial<LabelLimits>, _name, inherited) =>
    mergeLabelLimits(inherited, given),
  ),
};

/** Durations are in milliseconds. Give every node of a cluster the same timeouts and limits. */
export interface GossipOptions extends Readonly<OptionsOf<typeof gossipSettings>> {
  /** `host:port` for both UDP and TCP. Port 0 picks a free one. */
  readonly listen: string;
  /** What events call this node until it announces itself. Default: one made up. */
  readonly name?: string | undefined;
  /** The first seals, all open. Needed off loopback. */
  readonly secrets?: readonly string[] | undefined;
}

/** @internal Durations are in milliseconds. */
export const GOSSIP_DEFAULTS = optionDefaults(gossipSettings);

const mergeOptions = optionMerger(gossipSettings);

/** @internal The options as the protocol uses them. */
export type ResolvedGossipOptions = ReturnType<typeof resolveGossipOptions>;

/** @internal Checks the options and fills in the defaults. Throws a SetupError. */
export function resolveGossipOptions(options: GossipOptions, lifeguard: boolean) {
  const merged = mergeOptions(GOSSIP_DEFAULTS, options);
  const { probeInterval } = merged;
  // Unlike in proxy.yaml, a short interval shortens the default timeout with it.
  const probeTimeout = options.probeTimeout ?? Math.min(merged.probeTimeout, probeInterval * 0.4);
  if (probeTimeout >= probeInterval) {
    throw new SetupError(`gossip: probeTimeout (${probeTimeout} ms) must be below probeInterval (${probeInterval} ms)`);
  }
  return {
    ...merged,
    listen: parseEndpoint(options.listen),
    advertise: options.advertise === undefined ? undefined : parseEndpoint(options.advertise),
    join: (options.join ?? []).map(parseEndpoint),
    name: options.name,
    probeTimeout,
    lifeguard,
  };
}

/** @internal Where a node's gossip is, over both UDP and TCP. */
export interface Endpoint {
  readonly host: string;
  readonly port: number;
}

/** @internal Throws a SetupError for anything but `host:port`. */
export function parseEndpoint(text: string): Endpoint {
  const parsed = parseAddress(text);
  if (parsed.kind === 'tcp' && !parsed.tls) return parsed;
  throw new SetupError(`${JSON.stringify(text)} is not a gossip address: write host:port`);
}
