import { systemClock as clock } from '../common/clock.ts';
import { RinghopError, SetupError } from '../common/errors.ts';
import { within } from '../common/waiting.ts';
import { withCertificates } from '../config/certificates.ts';
import type { Config } from '../config/types.ts';
import { AdminServices } from '../node/admin-services.ts';
import { ControlPlane } from '../node/control-plane.ts';
import { roleOf, secretsOf } from '../node/from-config.ts';
import { planReload } from '../node/reload.ts';
import type { Route } from '../proxy/routes.ts';
import { logClusterEvents } from '../telemetry/cluster-events.ts';
import { configureLog, createLog, type Log } from '../telemetry/log.ts';
import { AppPlane } from './app-plane.ts';
import { AppServers } from './app-servers.ts';
import { CallClient } from './calls/client.ts';
import type { NodeOptions } from './options.ts';
import { parseNodeOptions } from './read-options.ts';

/** The parts of a library node, from its start to its close. */
export class Runtime {
  readonly control: ControlPlane;
  readonly plane: AppPlane;
  readonly servers: AppServers;
  readonly caller: CallClient;
  readonly ready: Promise<void>;
  readonly #log: Log;
  readonly #adminServices: AdminServices;
  readonly #started: Promise<unknown>;
  #options: NodeOptions;
  #config: Config;
  #closing: Promise<void> | undefined;
  #closed = false;

  constructor(options: NodeOptions) {
    const config = parseNodeOptions(options);
    const loaded = withCertificates(config);
    const role = roleOf(config, 'library');
    const log = createLog(config.log, secretsOf(config));
    const control = new ControlPlane(loaded, role, log, options.hooks ?? {});
    const plane: AppPlane = new AppPlane(
      loaded,
      role,
      log,
      control.handleFor(() => plane),
    );
    this.#options = options;
    this.#config = config;
    this.#log = log;
    this.control = control;
    this.plane = plane;
    this.servers = new AppServers(plane);
    this.#adminServices = new AdminServices(control, { drain: () => void this.close() }, log);
    this.caller = new CallClient({
      forwarder: plane.forwarder,
      events: plane.policyEvents,
      admission: plane.admission,
      clock,
      hotKeys: () => plane.hotKeys,
      ready: () => this.#usable(),
      config: () => control.config,
      ring: (name) => this.route(name).ringState.ring,
    });
    if (options.server) this.servers.attach(options.server);
    logClusterEvents(log, control.events);
    control.attach(plane);
    const starts = [
      control.start(loaded, options.membership.custom),
      plane.observer.start(),
      this.#adminServices.start(config),
    ];
    this.#started = Promise.allSettled(starts);
    this.ready = Promise.all([...starts, control.joined]).then(() => {});
    this.ready.catch((err) => control.draining || log.error({ err }, 'the node could not start'));
  }

  route(ring: string): Route {
    const route = this.plane.routes.ofRing(ring);
    if (route !== undefined) return route;
    throw new SetupError(
      `There is no ring ${JSON.stringify(ring)}: use ${[...this.plane.ringStates.keys()].join(', ')}`,
    );
  }

  update(changes: Partial<NodeOptions>): void {
    if (this.#closing) throw new SetupError('The node is closed');
    const options = { ...this.#options, ...changes };
    const { config, deferred } = planReload(this.#config, parseNodeOptions(options));
    const fixed = new Set(deferred);
    for (const key of ['server', 'hooks'] as const) if (options[key] !== this.#options[key]) fixed.add(key);
    if (options.membership.custom !== this.#options.membership.custom) fixed.add('membership');
    if (fixed.size > 0)
      throw new SetupError(`${[...fixed].join(', ')} cannot be changed: close the node, and create another`);
    this.control.configure(withCertificates(config));
    this.#options = options;
    this.#config = config;
    configureLog(this.#log, config.log, secretsOf(config));
    this.#adminServices.configure(config);
    this.caller.reset();
  }

  close(): Promise<void> {
    this.#closing ??= this.control.drain().finally(async () => {
      this.#closed = true;
      await this.#started;
      await this.#adminServices.close();
      await this.servers.emptyBacklogs(this.#config.drain.timeout);
    });
    this.plane.closing = this.#closing;
    return this.#closing;
  }

  /** A call made before the node has its list waits for it, as long as it would for an answer. */
  async #usable(): Promise<void> {
    if (this.#closed) throw new RinghopError('draining', 'the node is closed');
    if (!this.control.membership.joined) await within(this.#config.forward.timeout, this.ready);
  }
}
