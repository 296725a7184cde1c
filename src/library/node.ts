import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Server, Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { systemClock as clock } from '../common/clock.ts';
import { Emitter } from '../common/emitter.ts';
import { RinghopError, SetupError } from '../common/errors.ts';
import { within } from '../common/waiting.ts';
import { withCertificates } from '../config/certificates.ts';
import type { Config } from '../config/types.ts';
import { FORWARDER_EVENTS } from '../forward/events.ts';
import type { Reply } from '../forward/message.ts';
import type { MemberRecord } from '../membership/source.ts';
import { AdminServices } from '../node/admin-services.ts';
import { ControlPlane } from '../node/control-plane.ts';
import { roleOf, secretsOf } from '../node/from-config.ts';
import { planReload } from '../node/reload.ts';
import type { Holding } from '../ownership/handoff/reconciler.ts';
import { POLICY_EVENTS } from '../policies/events.ts';
import type { Route } from '../proxy/routes.ts';
import { type KeyInput, toKey } from '../ring/key.ts';
import type { Member } from '../ring/member.ts';
import { logClusterEvents } from '../telemetry/cluster-events.ts';
import { configureLog, createLog, type Log } from '../telemetry/log.ts';
import { AppPlane } from './app-plane.ts';
import { PlainAppRequest } from './app-request.ts';
import { AppUpgrade } from './app-upgrade.ts';
import { CallClient } from './calls/client.ts';
import type { ForwardOptions } from './calls/options.ts';
import type { ReplicateOptions, ReplicateResult } from './calls/replicate.ts';
import type { BuildPart, ScatterOptions, ScatterResult } from './calls/scatter.ts';
import type { CallOptions, CallResult } from './calls/typed.ts';
import { handleOrForward } from './handle-or-forward.ts';
import { type HandleOptions, type NodeEvents, type NodeOptions, parseNodeOptions } from './options.ts';

type NodeListener<Name extends keyof NodeEvents> = (payload: NodeEvents[Name]) => unknown;

/** An emitter of some of a node's events. */
interface EventSource {
  on(event: string, listener: unknown): unknown;
  off(event: string, listener: unknown): unknown;
}

/** ringhop inside a Node program: a member that serves its own keys and forwards the rest, or only a client. */
export class RinghopNode extends Emitter<NodeEvents> {
  readonly #control: ControlPlane;
  readonly #plane: AppPlane;
  readonly #calls: CallClient;
  readonly #ready: Promise<void>;
  readonly #log: Log;
  readonly #adminServices: AdminServices;
  readonly #started: Promise<unknown>;
  #options: NodeOptions;
  #config: Config;
  #closing: Promise<void> | undefined;
  #closed = false;

  /** @internal */
  constructor(options: NodeOptions) {
    super();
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
    this.#control = control;
    this.#plane = plane;
    this.#adminServices = new AdminServices(control, { drain: () => void this.close() }, log);
    this.#calls = new CallClient({
      forwarder: plane.forwarder,
      events: plane.policyEvents,
      admission: plane.admission,
      clock,
      ready: () => this.#awaitMembers(),
      config: () => control.config,
      ring: (name) => this.#route(name).ringState.ring,
    });
    if (options.server) this.#plane.attach(options.server);
    logClusterEvents(log, control.events);
    control.attach(plane);
    const starts = [
      control.start(loaded, options.membership.custom),
      plane.observer.start(),
      this.#adminServices.start(config),
    ];
    this.#started = Promise.allSettled(starts);
    this.#ready = Promise.all([...starts, control.joined]).then(() => {});
    this.#ready.catch((err) => control.draining || log.error({ err }, 'the node could not start'));
  }

  /** Resolves once the node has its member list and is on it. Rejects with a SetupError if it cannot start. */
  ready(): Promise<void> {
    return this.#ready;
  }

  /** This member's name. Undefined for a client. */
  whoAmI(): string | undefined {
    return this.#control.name;
  }

  /** The key's owner. Undefined while the ring has no member. */
  lookup(key: KeyInput, ring = 'default'): Member | undefined {
    return this.#route(ring).ringState.ring.lookup(toKey(key));
  }

  /** The owner and those next in line, up to `n` in all. */
  lookupN(key: KeyInput, n: number, ring = 'default'): Member[] {
    return this.#route(ring).ringState.ring.lookupN(toKey(key), n);
  }

  /** The key's shard, or its 32-bit hash on a ring without shards: what `gained`, `lost` and the hooks speak of. */
  position(key: KeyInput, ring = 'default'): number {
    return this.#route(ring).ringState.ring.position(toKey(key));
  }

  /** In every status, sorted by name. */
  members(): readonly MemberRecord[] {
    return this.#control.members();
  }

  /** What this member holds of an `exclusive` ring. Undefined for any other ring, and for a client. */
  holdings(ring = 'default'): Holding | undefined {
    return this.#control.handoffControllers.holdings().get(this.#route(ring).ring);
  }

  /**
   * Resolves with true when this node owns the key: answer the request. With false, ringhop is answering it, with the
   * owner's response or with an error, such as 400 for no key. A handoff waits until `res` has closed.
   *
   * @example
   * createServer(async (req, res) => {
   *   if (await node.handleOrForward(req.headers['x-room'], req, res)) res.end('mine');
   * });
   */
  async handleOrForward(
    key: KeyInput | readonly KeyInput[] | null | undefined,
    req: IncomingMessage,
    res: ServerResponse,
    { ring = 'default', body }: HandleOptions = {},
  ): Promise<boolean> {
    const plane = this.#planeFor(req);
    if (plane.answerPeer(req, res)) return false;
    const route = this.#route(ring);
    if (res.destroyed || res.writableEnded) return false;
    return handleOrForward(plane, new PlainAppRequest(plane, req, res, body), route, key);
  }

  /**
   * The same for a server's `upgrade` event. With true, complete the upgrade. With false, ringhop has joined the socket
   * to the owner, or answered with an error. When the key moves, a WebSocket is closed with code 1012.
   *
   * @example
   * createServer().on('upgrade', async (req, socket, head) => {
   *   if (await node.handleOrForwardUpgrade(req.url, req, socket, head)) console.log('give it to the WebSocket server');
   * });
   */
  async handleOrForwardUpgrade(
    key: KeyInput | readonly KeyInput[] | null | undefined,
    req: IncomingMessage,
    socket: Duplex,
    head: Buffer,
    { ring = 'default' }: Pick<HandleOptions, 'ring'> = {},
  ): Promise<boolean> {
    const plane = this.#planeFor(req);
    const route = this.#route(ring);
    if (socket.destroyed) return false;
    // node:http gives a net.Socket, unless the program has fed its server another kind of stream.
    return handleOrForward(plane, new AppUpgrade(plane, req, socket as Socket, head), route, key);
  }

  /**
   * Sends a request to the owner of the key, or of the keys if they share one; with no key, to any member. Resolves
   * with the reply, whatever its status, and rejects with a RinghopError when there is none.
   *
   * @example
   * const reply = await node.forward('room-7', { path: '/rooms/room-7/messages', body: 'hello' });
   */
  forward(key: KeyInput | readonly KeyInput[] | undefined, options?: ForwardOptions): Promise<Reply> {
    return this.#calls.forward(key, options);
  }

  /** Sends a request to several members of a `preferred` ring, and gives every reply. */
  replicate(key: KeyInput | readonly KeyInput[], options?: ReplicateOptions): Promise<ReplicateResult> {
    return this.#calls.replicate(key, options);
  }

  /**
   * Groups keys by owner, sends each owner the request that `build` makes for its part, and gathers the replies.
   *
   * @example
   * const { replies, failures } = await node.scatter(['a', 'b'], (keys) => ({ body: JSON.stringify(keys) }));
   */
  scatter<K extends KeyInput>(
    keys: Iterable<K>,
    build: BuildPart<K>,
    options?: ScatterOptions,
  ): Promise<ScatterResult<K>> {
    return this.#calls.scatter(keys, build, options);
  }

  /**
   * JSON to the key's owner and back. An application's error is a value; only a transport's rejects.
   *
   * @example
   * const result = await node.call('cart-7', { path: '/carts/cart-7/items', input: { sku: 'tea' } });
   * console.log(result.ok ? result.value : result.error);
   */
  call<Input = unknown, Value = unknown, Failure = unknown>(
    key: KeyInput,
    options?: CallOptions<Input, Value, Failure>,
  ): Promise<CallResult<Value, Failure>> {
    return this.#calls.call(key, options);
  }

  /** Replaces the given top-level options, as a reload does. Throws a SetupError, and then nothing has changed. */
  update(changes: Partial<NodeOptions>): void {
    if (this.#closing) throw new SetupError('The node is closed');
    const options = { ...this.#options, ...changes };
    const { config, deferred } = planReload(this.#config, parseNodeOptions(options));
    const fixed = new Set(deferred);
    for (const key of ['server', 'hooks'] as const) if (options[key] !== this.#options[key]) fixed.add(key);
    if (options.membership.custom !== this.#options.membership.custom) fixed.add('membership');
    if (fixed.size > 0)
      throw new SetupError(`${[...fixed].join(', ')} cannot be changed: close the node, and create another`);
    this.#control.configure(withCertificates(config));
    this.#options = options;
    this.#config = config;
    configureLog(this.#log, config.log, secretsOf(config));
    this.#adminServices.configure(config);
    this.#calls.reset();
  }

  /** Leaves the ring, hands its keys off and finishes what is open. Close the server after this, not before. */
  close(): Promise<void> {
    this.#closing ??= this.#control.drain().finally(async () => {
      this.#closed = true;
      await this.#started;
      await this.#adminServices.close();
      await this.#plane.emptyBacklogs(this.#config.drain.timeout);
    });
    this.#plane.closing = this.#closing;
    return this.#closing;
  }

  override on<Name extends keyof NodeEvents>(event: Name, listener: NodeListener<Name>): this {
    this.#sourceOf(event).on(event, listener);
    return this;
  }

  override off<Name extends keyof NodeEvents>(event: Name, listener: NodeListener<Name>): this {
    this.#sourceOf(event).off(event, listener);
    return this;
  }

  /** It takes peers' messages on that request's server from now on. */
  #planeFor(req: IncomingMessage): AppPlane {
    const { server } = req.socket as { server?: Server | null };
    if (server) this.#plane.attach(server);
    return this.#plane;
  }

  #route(ring: string): Route {
    const route = this.#plane.routes.ofRing(ring);
    if (route !== undefined) return route;
    throw new SetupError(
      `There is no ring ${JSON.stringify(ring)}: use ${[...this.#plane.ringStates.keys()].join(', ')}`,
    );
  }

  /** A call made before the node has its list waits for it, as long as it would for an answer. */
  async #awaitMembers(): Promise<void> {
    if (this.#closed) throw new RinghopError('draining', 'the node is closed');
    if (!this.#control.membership.joined) await within(this.#config.forward.timeout, this.#ready);
  }

  /** Listeners go straight to the source, so an event that nobody wants is never built. */
  #sourceOf(event: string): EventSource {
    const among = (names: readonly string[]): boolean => names.includes(event);
    if (among(FORWARDER_EVENTS)) return this.#plane.forwarder;
    return among(POLICY_EVENTS) ? this.#plane.policyEvents : this.#control.events;
  }
}

/**
 * Starts a node. Throws a SetupError for a mistake in the options. With a `static` list it can be used at once.
 *
 * @example
 * const client = createNode({ membership: { static: ['127.0.0.1:3001', '127.0.0.1:3002'] } });
 * console.log(client.lookup('room-7')?.name);
 */
export function createNode(options: NodeOptions): RinghopNode {
  return new RinghopNode(options);
}
