import type { Timer } from '../common/clock.ts';
import { RinghopError } from '../common/errors.ts';
import type { ReplicateConfig } from '../config/types.ts';
import type { GatherFailure } from '../forward/body.ts';
import { ownerPicker } from '../forward/dispatch.ts';
import { cancelledError } from '../forward/final-errors.ts';
import type { Forwarder } from '../forward/forwarder.ts';
import { type RawReply, ReplyCollector } from '../forward/reply-collector.ts';
import type { KeyedRequest } from '../forward/transport.ts';
import type { Ring } from '../ring/ring.ts';
import { type PolicyDeps, routedEventOf } from './events.ts';
import { FanOut } from './fan-out.ts';
import { hasAcknowledged, Quorum, type Replica, replyOf } from './quorum.ts';
import type { RetryBudget } from './retry-budget.ts';

/** What the replicated requests of one route share. */
export interface ReplicationDeps extends PolicyDeps {
  readonly forwarder: Forwarder;
  readonly ring: () => Ring;
  readonly budget: RetryBudget | undefined;
  readonly config: ReplicateConfig;
  readonly replyBytes: number;
}

/** Told how one replicated request ends. */
export interface ReplicationListener {
  /** Called once, as soon as the outcome is certain. */
  onDecided(outcome: RawReply | RinghopError, replicas: readonly Replica[]): void;
  /** Called once every copy has ended. Without it, replies that come after the outcome are not kept. */
  onSettled?(replicas: readonly Replica[]): void;
}

/** What a node may hold for copies whose callers have had their answer, and what each is taken to cost. */
const BACKGROUND_BYTES = 64 * 1024 * 1024;
const COPY_BYTES = 16 * 1024;
const background = new WeakMap<Forwarder, number>();

/** One request sent to several members. It is fan-out: nothing is rolled back or repaired. */
export class Replication {
  readonly #deps: ReplicationDeps;
  readonly #listener: ReplicationListener;
  readonly #fanOut: FanOut;
  readonly #running = new Set<ReplyCollector>();
  #quorum: Quorum | undefined;
  #unsent: Replica[] = [];
  #timer: Timer | undefined;
  /** What it takes of BACKGROUND_BYTES. */
  #charged = 0;
  /** The listener has its outcome. Copies may still be running. */
  #decided = false;
  #settled = false;

  constructor(deps: ReplicationDeps, request: KeyedRequest, listener: ReplicationListener) {
    this.#deps = deps;
    this.#listener = listener;
    this.#fanOut = new FanOut(request, deps.clock, deps.forwarder.replay);
    this.#fanOut.gather(
      (failure) => (failure === undefined ? this.#start() : this.#refuse(this.#bodyError(failure))),
      (error) => this.#refuse(error),
    );
  }

  /** Once there is an outcome, the remaining copies are no longer the caller's to cancel. */
  cancel(): void {
    this.#fanOut.cancel();
    if (this.#decided) return;
    this.#decided = true;
    const error = cancelledError({ mayHaveRun: this.#mayHaveRun() });
    this.#listener.onDecided(error, this.#replicas());
    this.#stop(error);
  }

  #start(): void {
    const { ring, config, clock } = this.#deps;
    const quorum = new Quorum(ring(), this.#fanOut.request.keys, config);
    const { needed } = quorum;
    const members = ring().members.length;
    if (members < needed) {
      const message = `the ring has ${members} of the ${needed} members that must acknowledge`;
      const error = new RinghopError('too_few_members', message, { extra: { needed, members, acknowledged: [] } });
      this.#deps.events.emit('quorumFailed', { ...routedEventOf(this.#fanOut.request), acknowledged: [], error });
      this.#refuse(error);
      return;
    }
    this.#quorum = quorum;
    this.#unsent = [...quorum.replicas];
    // A copy's own deadline, which comes first, ends at its response head. This one bounds the bodies.
    this.#timer = clock.after((this.#fanOut.request.policy.totalTimeout ?? this.#fanOut.timeLeft()) + 1, () =>
      this.#stop(new RinghopError('deadline', 'the copy did not finish in time', { mayHaveRun: true })),
    );
    do this.#sendNext();
    while (config.mode === 'parallel' && this.#unsent.length > 0);
  }

  #sendNext(): void {
    const replica = this.#unsent.shift();
    if (replica === undefined) return;
    const { forwarder, ring, budget } = this.#deps;
    const { member, keys } = replica;
    const branch = this.#fanOut.branch();
    const { policy } = branch;
    // One retry covers a stale connection. The whole schedule would keep a lost quorum waiting for seconds.
    const retry = { ...policy.retry, maxRetries: Math.min(policy.retry.maxRetries, 1) };
    const picker = ownerPicker(() => ring().member(member.name) ?? member);
    const collector = new ReplyCollector(this.#deps, (end) => {
      this.#running.delete(collector);
      this.#record(replica, end);
      if (this.#deps.config.mode === 'serial') this.#sendNext();
    });
    this.#running.add(collector);
    if (this.#decided && this.#listener.onSettled === undefined) collector.discardBody();
    const copy = { ...branch, keys, policy: { ...policy, retry } };
    collector.start(copy, (sink) => forwarder.dispatch(copy, sink, picker, budget));
  }

  #record(replica: Replica, end: RawReply | RinghopError): void {
    const { events } = this.#deps;
    replica.end = end;
    const error = end instanceof RinghopError ? end : undefined;
    if (!hasAcknowledged(replica) && error?.code !== 'cancelled' && events.wants('replicaFailed')) {
      const status = replyOf(replica)?.status;
      events.emit('replicaFailed', {
        ...routedEventOf(this.#fanOut.request),
        member: replica.member.name,
        status,
        error,
      });
    }
    const verdict = this.#decided ? undefined : this.#quorum?.verdict();
    if (verdict !== undefined) this.#decide(verdict, this.#quorum as Quorum);
    if (this.#decided && !this.#settled && this.#replicas().every((each) => each.end !== undefined)) this.#settle();
  }

  #decide(verdict: RawReply | 'lost', quorum: Quorum): void {
    const { events, config } = this.#deps;
    const { request } = this.#fanOut;
    const acknowledged = quorum.acknowledged();
    const succeeded = verdict !== 'lost' && verdict.status < 400;
    const outcome = verdict === 'lost' ? this.#tooFewAcks(quorum) : verdict;
    this.#decided = true;
    if (outcome instanceof RinghopError)
      events.emit('quorumFailed', { ...routedEventOf(request), acknowledged, error: outcome });
    else if (succeeded && events.wants('replicated'))
      events.emit('replicated', { ...routedEventOf(request), acknowledged });
    this.#listener.onDecided(outcome, quorum.replicas);

    if (this.#running.size + this.#unsent.length === 0) return;
    // A request that has failed is not carried to further members.
    if (config.rest === 'cancel' || (!succeeded && config.mode === 'serial')) {
      this.#stop(new RinghopError('cancelled', 'the copy was no longer needed', { mayHaveRun: true }));
    } else if (!this.#charge(this.#fanOut.bodyBytes + COPY_BYTES * (this.#running.size + this.#unsent.length))) {
      this.#stop(new RinghopError('overloaded', 'too many copies are running in the background', { mayHaveRun: true }));
    } else if (this.#listener.onSettled === undefined) {
      for (const collector of this.#running) collector.discardBody();
    }
  }

  #charge(bytes: number): boolean {
    const { forwarder } = this.#deps;
    const used = (background.get(forwarder) ?? 0) + bytes;
    if (used > BACKGROUND_BYTES) return false;
    background.set(forwarder, used);
    this.#charged += bytes;
    return true;
  }

  #stop(error: RinghopError): void {
    const unsent = this.#unsent.splice(0);
    for (const collector of [...this.#running]) collector.cancel(error);
    for (const replica of unsent) {
      this.#record(replica, new RinghopError(error.code, error.message, { member: replica.member.name }));
    }
  }

  #refuse(error: RinghopError): void {
    if (this.#decided) return;
    this.#decided = true;
    this.#listener.onDecided(error, []);
    this.#settle();
  }

  #settle(): void {
    this.#settled = true;
    this.#timer?.cancel();
    this.#charge(-this.#charged);
    this.#listener.onSettled?.(this.#replicas());
  }

  #replicas(): readonly Replica[] {
    return this.#quorum?.replicas ?? [];
  }

  #mayHaveRun(): boolean {
    // Copies that are yet to be sent in parallel may still go out after the outcome.
    const pending = this.#running.size + (this.#deps.config.mode === 'parallel' ? this.#unsent.length : 0);
    return pending > 0 || this.#replicas().some(({ end }) => (end instanceof RinghopError ? end.mayHaveRun : end));
  }

  #tooFewAcks(quorum: Quorum): RinghopError {
    const { needed, replicas } = quorum;
    const acknowledged = quorum.acknowledged();
    const failed = replicas.filter((replica) => replica.end !== undefined && !hasAcknowledged(replica));
    const who = acknowledged.length === 0 ? 'no member has' : `only ${acknowledged.join(', ')}`;
    return new RinghopError(
      'too_few_acks',
      `${needed} acknowledgements are needed for a key, and ${who} acknowledged`,
      {
        cause: failed.find(({ end }) => end instanceof RinghopError)?.end,
        mayHaveRun: this.#mayHaveRun(),
        extra: { needed, acknowledged, failed: failed.map(({ member }) => member.name) },
      },
    );
  }

  #bodyError(failure: GatherFailure): RinghopError {
    if (failure === 'no room')
      return new RinghopError('overloaded', 'too many request bodies are held', { retryAfter: 1 });
    const { perBody } = this.#deps.forwarder.replay;
    return new RinghopError('body_too_large', `a replicated request's body may have ${perBody} bytes at most`);
  }
}
