import type { Dispatcher } from 'undici';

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

export interface HttpTransportOptions {
  /** Proves to members that a request comes from a peer. Of a list, the first signs. */
  readonly secret?: string | readonly string[] | undefined;
  /** What members speak. Default `http1`. gRPC always goes over HTTP/2, and an upgrade never. */
  readonly protocol?: 'http1' | 'http2' | undefined;
  /** When given, every TCP address is reached over TLS; otherwise only `https://` ones. */
  readonly tls?: TransportTls | undefined;
  /** Milliseconds. Default 2,000. */
  readonly connectTimeout?: number | undefined;
  /** Milliseconds for which an idle connection is kept, or less if its server says so. Default 4,000. */
  readonly idleTimeout?: number | undefined;
  /** The most connections to each member, for each HTTP version; upgraded ones do not count. Default 0: no limit. */
  readonly connections?: number | undefined;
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

/** @internal */
export interface ServiceOptions {
  readonly address: string;
  readonly protocol?: 'http1' | 'http2' | undefined;
  readonly tls?: TransportTls | undefined;
}

/** @internal */
export interface UpstreamLimits {
  readonly connectTimeout: number;
  readonly idleTimeout: number;
  readonly connections: number;
  readonly headerBytes: number;
  readonly streamIdleTimeout: number;
}

/** Node fires a longer timeout at once. */
const LARGEST = 2 ** 31 - 1;

/** @internal */
export function upstreamLimitsOf(options: HttpTransportOptions): UpstreamLimits {
  const read = (name: keyof UpstreamLimits, preset: number, least: number): number => {
    const value = options[name] ?? preset;
    if (typeof value !== 'number' || !(value >= least))
      throw new RangeError(`${name} must be a number, ${least} or more`);
    return Math.min(Math.ceil(value), LARGEST);
  };
  return {
    connectTimeout: read('connectTimeout', 2000, 1),
    idleTimeout: read('idleTimeout', 4000, 1),
    connections: read('connections', 0, 0) || LARGEST,
    headerBytes: read('headerBytes', 64 * 1024, 1),
    streamIdleTimeout: read('streamIdleTimeout', 0, 0),
  };
}
