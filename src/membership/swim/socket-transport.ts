import { createSocket, type Socket as UdpSocket } from 'node:dgram';
import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { type AddressInfo, connect, createServer, isIPv4, isIPv6, type Server, type Socket } from 'node:net';
import { formatEndpoint } from '../../common/address.ts';
import type { Timer } from '../../common/clock.ts';
import { codeOf, messageOf, SetupError } from '../../common/errors.ts';
import type { Endpoint } from './options.ts';
import type { GossipTransport, GossipTransportListener, StreamFailure } from './transport.ts';

const MAX_INBOUND_CONNECTIONS = 256;
/** Unfinished frames of all connections together, in frames of the largest size. */
const MAX_BUFFERED_FRAMES = 4;
const MAX_UNSENT_DATAGRAMS = 1024;
const INBOUND_TIMEOUT = 10_000;
/** Finds a held connection whose other host has vanished, and keeps it in NAT tables. */
const KEEP_ALIVE = 30_000;
/** Consul gives this many of a name's addresses to a resolver without EDNS, as the system's is by default. */
const MAYBE_TRUNCATED = 3;
/** The system's answer is good enough to join by, so the rest is not waited for long. */
const COMPLETION_TIMEOUT = 1000;

const noop = (): void => {};
const sourceOf = (host: string, port: number): string => formatEndpoint(host.replace(/^::ffff:(?=.*\.)/, ''), port);

/** Not parseEndpoint: a source address may carry an IPv6 zone. */
function splitAddress(address: string): Endpoint {
  const colon = address.lastIndexOf(':');
  return { host: address.slice(0, colon).replace(/^\[|\]$/g, ''), port: Number(address.slice(colon + 1)) };
}

function framed(bytes: Buffer): Buffer {
  const length = Buffer.alloc(4);
  length.writeUInt32BE(bytes.length);
  return Buffer.concat([length, bytes]);
}

/** @internal UDP datagrams and length-prefixed TCP frames on one port. */
export class SocketTransport implements GossipTransport {
  readonly #connections = new Set<Socket>();
  #bound: { udp: UdpSocket; server: Server; listener: GossipTransportListener; host: string } | undefined;
  #bufferedBytes = 0;
  #unsentDatagrams = 0;

  async open({ host, port }: Endpoint, listener: GossipTransportListener): Promise<number> {
    for (let tries = 1; ; tries++) {
      const server = createServer((socket) => this.#serve(socket, listener));
      const udp = createSocket(isIPv6(host) ? 'udp6' : 'udp4');
      try {
        await once(server.listen({ host, port, exclusive: true }), 'listening');
        const chosen = (server.address() as AddressInfo).port;
        const listening = once(udp, 'listening');
        udp.bind({ address: host, port: chosen, exclusive: true });
        await listening;
        server.maxConnections = MAX_INBOUND_CONNECTIONS;
        server.on('error', noop).on('drop', (peer) => listener.dropped('busy', peer?.remoteAddress ?? ''));
        udp.on('error', noop).on('message', (bytes, from) => {
          if (from.port > 0) listener.datagram(bytes, sourceOf(from.address, from.port));
        });
        this.#bound = { udp, server, listener, host };
        return chosen;
      } catch (error) {
        server.close();
        udp.close();
        // A port that is free for TCP may be taken for UDP.
        if (port === 0 && codeOf(error) === 'EADDRINUSE' && tries < 10) continue;
        throw new SetupError(`gossip cannot listen on ${formatEndpoint(host, port)}: ${messageOf(error)}`);
      }
    }
  }

  /** The system is asked first, since it also knows the hosts file. */
  async resolve(host: string): Promise<string[]> {
    const given = [...new Set((await lookup(host, { all: true })).map(({ address }) => address))];
    if (given.length < MAYBE_TRUNCATED) return given;
    const { completeAddresses } = await import('../dns/resolver.ts');
    const { systemResolvConf } = await import('../dns/resolv-conf.ts');
    return completeAddresses(host, given, await systemResolvConf(), AbortSignal.timeout(COMPLETION_TIMEOUT));
  }

  send(address: string, bytes: Buffer): void {
    if (this.#bound === undefined || this.#unsentDatagrams >= MAX_UNSENT_DATAGRAMS) return;
    const { host, port } = splitAddress(address);
    const mapped = isIPv4(host) && !isIPv4(this.#bound.host) ? `::ffff:${host}` : host;
    this.#unsentDatagrams++;
    // A failed send is a lost datagram, which the protocol expects.
    this.#bound.udp.send(bytes, port, mapped, () => this.#unsentDatagrams--);
  }

  exchange(address: string, bytes: Buffer, timeout: number): Promise<Buffer | StreamFailure> {
    const listener = this.#bound?.listener;
    if (listener === undefined) return Promise.resolve('silent');
    return new Promise((resolve) => {
      const socket = this.#dial(address, bytes);
      let failure: StreamFailure = 'silent';
      const timer = setTimeout(() => {
        resolve('silent');
        socket.destroy();
      }, timeout);
      socket.on('connect', () => {
        failure = 'closed';
      });
      socket.on('error', (error) => {
        if (codeOf(error) === 'ECONNREFUSED') failure = 'refused';
      });
      socket.on('close', () => {
        clearTimeout(timer);
        resolve(failure);
      });
      this.#readFrame(socket, listener, address, (answer) => {
        resolve(answer);
        socket.destroy();
      });
    });
  }

  hold(address: string, bytes: Buffer, ended: () => void): Timer {
    if (this.#bound === undefined) return { cancel: noop };
    const socket = this.#dial(address, bytes).setKeepAlive(true, KEEP_ALIVE).on('close', ended).resume();
    return { cancel: () => void socket.off('close', ended).destroy() };
  }

  async close(): Promise<void> {
    const bound = this.#bound;
    if (bound === undefined) return;
    this.#bound = undefined;
    // Node hands a datagram to the kernel a tick after `send`.
    await new Promise(setImmediate);
    const closed = [once(bound.server.close(), 'close'), once(bound.udp.close(), 'close')];
    for (const socket of this.#connections) socket.destroy();
    await Promise.all(closed);
  }

  #dial(address: string, bytes: Buffer): Socket {
    const socket = this.#track(connect({ ...splitAddress(address), noDelay: true }));
    socket.write(framed(bytes));
    return socket;
  }

  #track(socket: Socket): Socket {
    this.#connections.add(socket);
    return socket.on('error', noop).on('close', () => this.#connections.delete(socket));
  }

  #serve(socket: Socket, listener: GossipTransportListener): void {
    const from = sourceOf(socket.remoteAddress ?? '', socket.remotePort ?? 0);
    const timer = setTimeout(() => socket.destroy(), INBOUND_TIMEOUT);
    this.#track(socket).on('close', () => clearTimeout(timer));
    this.#readFrame(socket, listener, from, (bytes) => {
      const answer = listener.frame(bytes, from);
      if (answer === undefined) socket.destroy();
      else if (answer !== 'hold') socket.end(framed(answer));
      else {
        clearTimeout(timer);
        socket.setKeepAlive(true, KEEP_ALIVE);
      }
    });
  }

  /** Reads the connection's one frame. Whatever follows it is discarded. */
  #readFrame(socket: Socket, listener: GossipTransportListener, from: string, done: (bytes: Buffer) => void): void {
    let chunks: Buffer[] = [];
    let size = 0;
    let length: number | undefined;
    const finish = (problem?: 'oversized' | 'busy' | 'malformed'): void => {
      socket.off('data', read).off('close', cutShort);
      this.#bufferedBytes -= size;
      chunks = [];
      if (problem === undefined) return;
      listener.dropped(problem, from);
      socket.destroy();
    };
    const cutShort = (): void => finish(size > 0 ? 'malformed' : undefined);
    const read = (chunk: Buffer): void => {
      chunks.push(chunk);
      size += chunk.length;
      this.#bufferedBytes += chunk.length;
      if (size < 4) return;
      length ??= Buffer.concat(chunks, 4).readUInt32BE();
      if (length > listener.maxFrameBytes) finish('oversized');
      else if (size >= 4 + length) {
        const frame = Buffer.concat(chunks, 4 + length).subarray(4);
        finish();
        done(frame);
      } else if (this.#bufferedBytes > MAX_BUFFERED_FRAMES * listener.maxFrameBytes) finish('busy');
    };
    socket.on('data', read).on('close', cutShort);
  }
}
