import { parseAddress } from '../../address.ts';
import { SetupError } from '../../errors.ts';
import { GOSSIP_DEFAULTS, type GossipOptions, type LabelLimits } from './options.ts';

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
export type Settings = ReturnType<typeof settingsOf>;

/** @internal Checks the options and fills in the defaults. */
export function settingsOf(options: GossipOptions, lifeguard: boolean) {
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
