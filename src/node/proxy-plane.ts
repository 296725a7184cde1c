import type { Socket } from 'node:net';
import { systemClock as clock } from '../common/clock.ts';
import { NO_HEADERS } from '../common/fields.ts';
import type { Config } from '../config/types.ts';
import type { DownstreamExchange } from '../http/downstream/exchange.ts';
import { DownstreamServer } from '../http/downstream/server.ts';
import { isProbe } from '../http/probe.ts';
import { PEER_PATH, servePeer } from '../peers/endpoint.ts';
import type { Log } from '../telemetry/log.ts';
import { DataPlane } from './data-plane.ts';
import { roleOf } from './from-config.ts';
import type { ControlPlaneHandle } from './plane-handles.ts';

/** A data plane with a port of its own. */
export class ProxyPlane extends DataPlane {
  readonly #server: DownstreamServer;
  readonly #log: Log;
  /** Peers' requests that wait for the port to close. There is one at most for each stream that the limits allow. */
  #parked: DownstreamExchange[] | undefined;

  constructor(config: Config, log: Log, control: ControlPlaneHandle) {
    super(config, roleOf(config, 'proxy'), log, control);
    this.#log = log;
    this.#server = new DownstreamServer(
      {
        handler: this.#handle,
        budget: this.forwarder.replay,
        mayLink: (forwarded) => this.handler.isProven(forwarded),
      },
      config,
    );
  }

  /** Resolves with the address as bound. */
  async listen(): Promise<string> {
    await this.observer.start();
    return this.#server.listen(this.config.listen, (err) => this.#log.error({ err }, 'a connection was not accepted'));
  }

  /** A worker does not listen: its connections come from the primary. */
  adopt(socket: Socket): void {
    this.#server.adopt(socket);
  }

  override configure(config: Config): void {
    if (config !== this.config) this.#server.configure(config);
    super.configure(config);
  }

  override async serveUntilQuiet(timeout: number): Promise<void> {
    this.#server.disableKeepAlive();
    await super.serveUntilQuiet(timeout);
  }

  override async finish(timeout: number): Promise<void> {
    const start = clock.now();
    this.#server.disableKeepAlive();
    // Each refusal brings a retry on a new connection, which would keep the backlog from emptying.
    const parked: DownstreamExchange[] = [];
    if (this.open.refusesForwarded) this.#parked = parked;
    await this.#server.emptyBacklog(timeout / 2);
    this.#server.close();
    this.#parked = undefined;
    for (const exchange of parked) this.#handle(exchange);
    await super.finish(timeout - (clock.now() - start));
    if (this.open.count > 0)
      this.#log.warn({ requests: this.open.count }, 'drain.timeout has passed: cutting what is open');
    this.#server.destroy();
  }

  protected override connections(): number {
    return this.#server.connections;
  }

  readonly #handle = (exchange: DownstreamExchange): void => {
    try {
      if (exchange.target.startsWith(PEER_PATH)) servePeer(exchange, (message) => this.control.answerPeer(message));
      else if (isProbe(exchange)) {
        exchange.respond(this.status.healthy ? 200 : 503, '', ['content-length', '0', 'cache-control', 'no-store']);
        exchange.end(NO_HEADERS);
      } else if (this.#parked !== undefined && exchange.head.forwarded !== undefined) this.#parked.push(exchange);
      else this.handler.handle(exchange);
    } catch (err) {
      this.#log.error({ err }, 'a request could not be handled');
      exchange.abort();
    }
  };
}
