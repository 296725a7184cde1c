import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Server } from 'node:net';
import { Emitter } from '../common/emitter.ts';
import { FORWARDER_EVENTS } from '../forward/events.ts';
import type { Reply } from '../forward/message.ts';
import type { MemberRecord } from '../membership/source.ts';
import type { Holding } from '../ownership/handoff/reconciler.ts';
import { POLICY_EVENTS } from '../policies/events.ts';
import { type KeyInput, toKey } from '../ring/key.ts';
import type { Member } from '../ring/member.ts';
import type { ForwardOptions } from './calls/options.ts';
import type { ReplicateOptions, ReplicateResult } from './calls/replicate.ts';
import type { BuildPart, ScatterOptions, ScatterResult } from './calls/scatter.ts';
import type { CallOptions, CallResult } from './calls/typed-options.ts';
import { handleOrForward } from './handle-or-forward.ts';
import type { HandleOptions, NodeEvents, NodeOptions } from './options.ts';
import { Runtime } from './runtime.ts';

type NodeListener<Name extends keyof NodeEvents> = (payload: NodeEvents[Name]) => unknown;

/** ringhop inside a Node program: a member that serves its own keys and forwards the rest, or only a client. */
export class RinghopNode extends Emitter<NodeEvents> {
  readonly #runtime: Runtime;

  /** @internal */
  constructor(options: NodeOptions) {
    super();
    this.#runtime = new Runtime(options);
  }

  /** Resolves once the node has its member list and is on it. Rejects with a SetupError if it cannot start. */
  ready(): Promise<void> {
    return this.#runtime.ready;
  }

  /** This member's name. Undefined for a client. */
  whoAmI(): string | undefined {
    return this.#runtime.control.name;
  }

  /** The key's owner. Undefined while the ring has no member. */
  lookup(key: KeyInput, ring = 'default'): Member | undefined {
    return this.#runtime.route(ring).ringState.ring.lookup(toKey(key));
  }

  /** The owner and those next in line, up to `n` in all. */
  lookupN(key: KeyInput, n: number, ring = 'default'): Member[] {
    return this.#runtime.route(ring).ringState.ring.lookupN(toKey(key), n);
  }

  /** The key's shard, or its 32-bit hash on a ring without shards: what `gained`, `lost` and the hooks speak of. */
  position(key: KeyInput, ring = 'default'): number {
    return this.#runtime.route(ring).ringState.ring.position(toKey(key));
  }

  /** In every status, sorted by name. */
  members(): readonly MemberRecord[] {
    return this.#runtime.control.members();
  }

  /** What this member holds of an `exclusive` ring. Undefined for any other ring, and for a client. */
  holdings(ring = 'default'): Holding | undefined {
    return this.#runtime.control.handoffControllers.holdings().get(this.#runtime.route(ring).ring);
  }

  /**
   * Resolves with true when this node owns the key: answer the request. With false, ringhop is answering it, with the
   * owner's response or with an error, such as 400 for no key. A handoff waits until `res` has closed.
   */
  async handleOrForward(
    key: KeyInput | readonly KeyInput[] | null | undefined,
    req: IncomingMessage,
    res: ServerResponse,
    { ring = 'default', body }: HandleOptions = {},
  ): Promise<boolean> {
    const { servers, plane } = this.#runtime;
    const { server } = req.socket as { server?: Server | null };
    if (server) servers.attach(server);
    if (servers.answerPeer(req, res)) return false;
    return handleOrForward(plane, { request: req, response: res, route: this.#runtime.route(ring), key, body });
  }

  /**
   * Sends a request to the owner of the key, or of the keys if they share one; with no key, to any member. Resolves
   * with the reply, whatever its status, and rejects with a RinghopError when there is none.
   */
  forward(key: KeyInput | readonly KeyInput[] | undefined, options?: ForwardOptions): Promise<Reply> {
    return this.#runtime.caller.forward(key, options);
  }

  /** Sends a request to several members of a `preferred` ring, and gives every reply. */
  replicate(key: KeyInput | readonly KeyInput[], options?: ReplicateOptions): Promise<ReplicateResult> {
    return this.#runtime.caller.replicate(key, options);
  }

  /** Groups keys by owner, sends each owner the request that `build` makes for its part, and gathers the replies. */
  scatter<K extends KeyInput>(
    keys: Iterable<K>,
    build: BuildPart<K>,
    options?: ScatterOptions,
  ): Promise<ScatterResult<K>> {
    return this.#runtime.caller.scatter(keys, build, options);
  }

  /** JSON to the key's owner and back. An application's error is a value; only a transport's rejects. */
  call<Input = unknown, Value = unknown, Failure = unknown>(
    key: KeyInput,
    options?: CallOptions<Input, Value, Failure>,
  ): Promise<CallResult<Value, Failure>> {
    return this.#runtime.caller.call(key, options);
  }

  /** Replaces the given top-level options, as a reload does. Throws a SetupError, and then nothing has changed. */
  update(changes: Partial<NodeOptions>): void {
    this.#runtime.update(changes);
  }

  /** Leaves the ring, hands its keys off and finishes what is open. Close the server after this, not before. */
  close(): Promise<void> {
    return this.#runtime.close();
  }

  override on<Name extends keyof NodeEvents>(event: Name, listener: NodeListener<Name>): this {
    this.#sourceOf(event).on(event, listener);
    return this;
  }

  override off<Name extends keyof NodeEvents>(event: Name, listener: NodeListener<Name>): this {
    this.#sourceOf(event).off(event, listener);
    return this;
  }

  /** Listeners go straight to the source, so an event that nobody wants is never built. */
  #sourceOf(event: string): Emitter<NodeEvents> {
    const { plane, control } = this.#runtime;
    const among = (names: readonly string[]): boolean => names.includes(event);
    const source = among(FORWARDER_EVENTS)
      ? plane.forwarder
      : among(POLICY_EVENTS)
        ? plane.policyEvents
        : control.events;
    return source as unknown as Emitter<NodeEvents>;
  }
}

/** Throws a SetupError for a mistake in the options. With a `static` list the node can be used at once. */
export function createNode(options: NodeOptions): RinghopNode {
  return new RinghopNode(options);
}
