import type { Timer } from '../../common/clock.ts';
import type { Endpoint } from './options.ts';

/** @internal Fits a 1,500-byte link with room for IPv6 and a tunnel's headers. */
export const MAX_DATAGRAM_BYTES = 1400;

/** @internal `refused`: nothing listens there. `closed`: it hung up without an answer. `silent`: anything else. */
export type StreamFailure = 'refused' | 'closed' | 'silent';

/** @internal Is given what arrives. `from` is the source address, which over TCP is not the sender's gossip port. */
export interface GossipTransportListener {
  readonly maxFrameBytes: number;
  datagram(bytes: Buffer, from: string): void;
  /** Gives the answer, `hold` to keep the connection open, or undefined to hang up. */
  frame(bytes: Buffer, from: string): Buffer | 'hold' | undefined;
  dropped(reason: 'oversized' | 'busy' | 'malformed', from: string): void;
}

/** @internal The network: UDP and TCP on one port, or a simulation of them. Addresses are an IP address and a port. */
export interface GossipTransport {
  /** Gives the port. */
  open(listen: Endpoint, listener: GossipTransportListener): Promise<number>;
  resolve(host: string): Promise<string[]>;
  send(address: string, bytes: Buffer): void;
  /** One frame and its answer, on a connection of their own. */
  exchange(address: string, bytes: Buffer, timeout: number): Promise<Buffer | StreamFailure>;
  /** Sends one frame and keeps the connection. Calls `ended` when it fails or ends, unless cancelled. */
  hold(address: string, bytes: Buffer, ended: () => void): Timer;
  /** Datagrams already given to `send` still go out. */
  close(): Promise<void>;
}
