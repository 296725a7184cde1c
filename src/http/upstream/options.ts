import type { Dispatcher } from 'undici';
import { limitsSettings } from '../../config/blocks/limits.ts';
import { type UpstreamConfig, upstreamSettings } from '../../config/blocks/upstream.ts';
import {
  LARGEST_OPTION,
  type OptionsOf,
  optionDefaults,
  optionMerger,
  type ResolvedOptions,
} from '../../settings/options.ts';

/** All that ringhop needs of an undici dispatcher. */
export type RequestDispatcher = Pick<Dispatcher, 'dispatch'>;

/** TLS to a member or a service. Certificates and keys are PEM contents, not paths. */
export interface TransportTls {
  /** The authorities to trust, in place of Node's own. */
  readonly ca?: string | Buffer | undefined;
  readonly cert?: string | Buffer | undefined;
  readonly key?: string | Buffer | undefined;
  /** The name to ask for and expect in the certificate. Default: the address's host. */
  readonly servername?: string | undefined;
  /** Default true. */
  readonly verify?: boolean | undefined;
}

/** Times are in milliseconds, and the defaults are those of `upstream` in proxy.yaml. */
export interface HttpTransportOptions extends Readonly<OptionsOf<typeof upstreamSettings>> {
  /** Proves to members that a request comes from a peer. Of a list, the first signs. */
  readonly secret?: string | readonly string[] | undefined;
  /** What members speak. Default `http1`. gRPC always goes over HTTP/2, and an upgrade never. */
  readonly protocol?: UpstreamConfig['protocol'] | undefined;
  /** When given, every TCP address is reached over TLS; otherwise only `https://` ones. */
  readonly tls?: TransportTls | undefined;
  /**
   * An undici dispatcher that carries every request: a ProxyAgent, an Agent with interceptors, a MockAgent. It then
   * decides on connections, certificates and the HTTP version, and stays open when the transport closes.
   */
  readonly dispatcher?: RequestDispatcher | undefined;
  /** @internal Requests that no client has sent go through undici. */
  readonly undici?: boolean | undefined;
  /** @internal Connections to a ringhop node may share sockets. */
  readonly multiplex?: boolean | undefined;
  /** @internal The largest response head. */
  readonly headerBytes?: number | undefined;
  /** @internal Milliseconds for which a response or a tunnel may be silent. 0 is for ever. */
  readonly streamIdleTimeout?: number | undefined;
  /** @internal Where this node's own requests go. */
  readonly service?: ServiceOptions | undefined;
}

/** @internal A sidecar's own service. */
export interface ServiceOptions {
  readonly address: string;
  readonly protocol?: UpstreamConfig['protocol'] | undefined;
  readonly tls?: TransportTls | undefined;
}

const { headerBytes, streamIdleTimeout } = limitsSettings;
const settings = { ...upstreamSettings, headerBytes, streamIdleTimeout };
const defaults = optionDefaults(settings);
const mergeLimits = optionMerger(settings);

/** @internal The numbers among the options, each whole. */
export type UpstreamLimits = Readonly<ResolvedOptions<typeof settings>>;

/** @internal Fills in the defaults. Throws a RangeError. */
export function upstreamLimitsOf(options: HttpTransportOptions): UpstreamLimits {
  const limits = mergeLimits(defaults, options);
  return { ...limits, connections: limits.connections || LARGEST_OPTION };
}
