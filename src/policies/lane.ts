import type { ForwardConfig, Ownership, RouteConfig } from '../config/types.ts';
import { DEFAULT_REPLY_BYTES } from '../forward/collector.ts';
import type { Forwarder } from '../forward/forwarder.ts';
import { ownerPicker } from '../forward/picker.ts';
import { isIdempotent } from '../forward/policy.ts';
import type { Dispatch } from '../forward/sink.ts';
import type { OutboundRequest } from '../forward/transport.ts';
import type { Key } from '../ring/key.ts';
import type { Member } from '../ring/member.ts';
import type { Ring } from '../ring/ring.ts';
import { BoundedWalk } from './bounded-load.ts';
import type { PolicyHost } from './events.ts';
import { RingWalk, type Walk, Walker } from './failover.ts';
import { Race } from './hedge.ts';
import { asksForEvents, replicateTo } from './replicate.ts';
import type { ReplicationHost } from './replication.ts';
import { RetryBudget } from './retry-budget.ts';
import { Rotation, SpreadWalk } from './spread.ts';

export interface LaneOptions extends PolicyHost {
  readonly forwarder: Forwarder;
  readonly ring: () => Ring;
  readonly ownership: Ownership;
  readonly forward: ForwardConfig;
  readonly spread?: RouteConfig['spread'] | undefined;
  /** The largest reply of a replica. Default 16 MiB. */
  readonly replyBytes?: number | undefined;
}

/** The policies of one route, put together once. */
export interface Lane {
  readonly keyed: Dispatch;
  /** For a request with no keys. */
  readonly keyless: Dispatch;
  /** `keyless`, but to this member first if it is on the ring. */
  keylessFrom(first: Member): Dispatch;
  /** `keyed`, for keys that have already failed at the members `passed` of a `preferred` ring. */
  keyedAfter(passed: readonly Member[]): Dispatch;
  readonly budget: RetryBudget | undefined;
  readonly replication: ReplicationHost | undefined;
}

export function openLane(options: LaneOptions): Lane {
  const { forwarder, events, clock, ring, forward, replyBytes = DEFAULT_REPLY_BYTES } = options;
  const budget = forward.retryBudget && new RetryBudget(forward.retryBudget, { events, clock });
  const earning = (dispatch: Dispatch): Dispatch => {
    if (budget === undefined) return dispatch;
    return (request, sink) => {
      budget.earn(request);
      return dispatch(request, sink);
    };
  };

  /** Fails over along each request's walk, and hedges along it too. */
  const walking = (walk: () => Walk): Dispatch => {
    const plain: Dispatch = (request, sink) => forwarder.dispatch(request, sink, new Walker(walk()), budget);
    if (forward.hedge === undefined) return plain;
    const host = { forwarder, events, clock, budget, delay: forward.hedge };
    return (request, sink) =>
      isIdempotent(request) && !isTunnel(request) ? new Race(host, request, sink, walk()) : plain(request, sink);
  };

  const rotation = new Rotation(options.spread === 'leastInflight' ? forwarder.counts : undefined);
  const keylessFrom = (first?: Member) => earning(walking(() => new SpreadWalk(ring, events, rotation, first)));
  const keyless = keylessFrom();

  if (options.ownership !== 'preferred') {
    const picker = ownerPicker((key) => ring().lookup(key as Key));
    const keyed = earning((request, sink) => forwarder.dispatch(request, sink, picker, budget));
    return { keyed, keyless, keylessFrom, keyedAfter: () => keyed, budget, replication: undefined };
  }

  const bound = forward.maxLoad === undefined ? undefined : { counts: forwarder.counts, maxLoad: forward.maxLoad };
  const config = forward.replicate;
  const replication = config && { forwarder, events, clock, ring, budget, config, replyBytes };
  const keyedAfter = (passed: readonly Member[]): Dispatch => {
    const single = walking(() =>
      bound ? new BoundedWalk(ring, events, passed, bound) : new RingWalk(ring, events, passed),
    );
    if (replication === undefined) return earning(single);
    return earning((request, sink) =>
      isTunnel(request) || asksForEvents(request) ? single(request, sink) : replicateTo(replication, request, sink),
    );
  };
  return { keyed: keyedAfter([]), keyless, keylessFrom, keyedAfter, budget, replication };
}

/** Both directions stay open, so it can only ever be with one member. */
function isTunnel({ traits }: OutboundRequest): boolean {
  return traits !== undefined && (traits.upgrade !== undefined || traits.grpc);
}
