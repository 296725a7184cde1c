import { type Clock, type Random, systemClock } from '../common/clock.ts';
import { Emitter } from '../common/emitter.ts';
import { DEFAULT_LIMITS } from '../config/blocks/limits.ts';
import type { Member } from '../ring/member.ts';
import { AttemptLoop, type AttemptLoopDeps } from './attempt-loop.ts';
import { ReplayBudget } from './body.ts';
import { CallLifetime } from './call-lifetime.ts';
import { type MemberPicker, ownerPicker, type RequestHandle, type ResponseSink } from './dispatch.ts';
import type { ForwarderEvents } from './events.ts';
import { Inflight } from './inflight.ts';
import { fetchReply, type Message, type Reply, toOutbound } from './message.ts';
import { DEFAULT_POLICY, type ForwardPolicy, mergePolicy, type PolicyOptions } from './policy.ts';
import type { RetryAllowance } from './retry-decision.ts';
import type { KeyedRequest, Transport } from './transport.ts';

/** How a Forwarder finds and reaches owners, and the policy that each `forward` starts from. */
export interface ForwarderOptions extends PolicyOptions {
  /** This node's member name; undefined for a gateway. */
  whoAmI(): string | undefined;
  /** A key's owner, now. It is asked again for every retry. */
  lookup(key: string): Member | undefined;
  transport: Transport;
  /** The largest reply that `forward` reads, in bytes. Default 16 MiB. */
  replyBytes?: number;
  /** @internal */
  clock?: Clock;
  /** @internal */
  random?: Random;
}

/**
 * Sends requests to the owners of their keys, and retries them where that is safe.
 *
 * @example
 * const owner = { name: 'a', address: '127.0.0.1:3001', weight: 1, labels: {} };
 * const forwarder = new Forwarder({ whoAmI: () => undefined, lookup: () => owner, transport: new HttpTransport() });
 * const reply = await forwarder.forward('room-7', { path: '/rooms/room-7' });
 */
export class Forwarder extends Emitter<ForwarderEvents> {
  /** @internal */
  readonly counts = new Inflight(this);
  /** @internal */
  readonly replay = new ReplayBudget();
  readonly #deps: AttemptLoopDeps;
  readonly #picker: MemberPicker<string>;
  readonly #policy: ForwardPolicy;
  readonly #replyBytes: number;

  constructor(options: ForwarderOptions) {
    super();
    this.#picker = ownerPicker((key: string) => options.lookup(key));
    this.#policy = mergePolicy(DEFAULT_POLICY, options);
    this.#replyBytes = options.replyBytes ?? DEFAULT_LIMITS.replyBytes;
    this.#deps = {
      clock: options.clock ?? systemClock,
      random: options.random ?? Math.random,
      transport: options.transport,
      events: this,
      inflight: this.counts,
      waiting: new Set(),
      whoAmI: () => options.whoAmI(),
    };
  }

  /** Requests under way, those waiting for a retry included. */
  get inflight(): number {
    return this.counts.total;
  }

  /** Resolves with the owner's reply, whatever its status. Rejects with a RinghopError when there is none. */
  async forward(key: string | readonly string[], message: Message & PolicyOptions = {}): Promise<Reply> {
    const keys = [key].flat();
    if (keys.length === 0) throw new TypeError('forward needs at least one key');
    const policy = mergePolicy(this.#policy, message);
    const { timeout, totalTimeout } = policy;
    const { clock } = this.#deps;
    const request = {
      ...toOutbound(message, this.replay),
      keys,
      policy,
      timeout: Math.min(timeout, totalTimeout ?? timeout),
    };
    const lifetime = new CallLifetime(clock, { signal: message.signal, totalTimeout });
    const reading = { clock, replyBytes: this.#replyBytes };
    try {
      return await fetchReply(request, (sink) => this.dispatch(request, sink), reading, lifetime.signal);
    } finally {
      lifetime.close();
    }
  }

  /** Call when `lookup` may answer differently: retries that wait for a key that has moved go at once. */
  ringChanged(): void {
    const { waiting } = this.#deps;
    for (const loop of [...waiting]) if (waiting.has(loop)) loop.wakeIfMoved();
    this.counts.prune();
  }

  /** @internal Retries at once what that member could not be reached for, or did not take as its own. */
  memberReady(name: string): void {
    const { waiting } = this.#deps;
    for (const loop of [...waiting]) if (waiting.has(loop)) loop.wakeFor(name);
  }

  /** @internal The streaming form of `forward`. The caller releases the body. */
  dispatch<K extends string>(
    request: KeyedRequest<K>,
    sink: ResponseSink,
    picker: MemberPicker<K> = this.#picker,
    allowance?: RetryAllowance,
  ): RequestHandle {
    const loop = new AttemptLoop(this.#deps, request, sink, picker, allowance);
    loop.start();
    return loop;
  }
}
