import { RinghopError } from '../common/errors.ts';
import { fieldValues } from '../common/fields.ts';
import type { ForwardConfig, Ownership, RouteConfig } from '../config/types.ts';
import {
  type Dispatch,
  type MemberPicker,
  ownerPicker,
  type RequestHandle,
  type ResponseSink,
} from '../forward/dispatch.ts';
import { cancelledError } from '../forward/final-errors.ts';
import type { Forwarder } from '../forward/forwarder.ts';
import { isIdempotent } from '../forward/policy.ts';
import type { KeyedRequest } from '../forward/transport.ts';
import type { Member } from '../ring/member.ts';
import type { Ring } from '../ring/ring.ts';
import { BoundedWalk } from './bounded-load.ts';
import type { PolicyDeps } from './events.ts';
import { RingWalk, type Walk, WalkPicker } from './failover.ts';
import { HedgedRequest } from './hedge.ts';
import { Replication, type ReplicationDeps } from './replication.ts';
import { RetryBudget } from './retry-budget.ts';
import { SessionPicker } from './session-picker.ts';
import { RoundRobin, SpreadWalk } from './spread.ts';

interface RoutePoliciesDeps extends PolicyDeps {
  readonly forwarder: Forwarder;
  readonly ring: () => Ring;
  readonly ownership: Ownership;
  readonly forward: ForwardConfig;
  readonly spread?: RouteConfig['spread'] | undefined;
  /** The largest reply of a replica. */
  readonly replyBytes: number;
}

/** The policies of one route, put together once. */
export interface RoutePolicies {
  readonly keyed: Dispatch;
  /** For a request with no keys. */
  readonly keyless: Dispatch;
  /** `keyless`, but to this member first if it is on the ring. */
  keylessFrom(first: Member): Dispatch;
  /** `keyed`, for keys that have already failed at the members `passed` of a `preferred` ring. */
  keyedAfter(passed: readonly Member[]): Dispatch;
  /** For a request whose session is with that member. */
  toSession(member: Member): Dispatch;
  readonly budget: RetryBudget | undefined;
  readonly replication: ReplicationDeps | undefined;
}

/** Only the policies that are set are put in a request's way. */
export function createRoutePolicies(deps: RoutePoliciesDeps): RoutePolicies {
  const { forwarder, events, clock, ring, forward, replyBytes } = deps;
  const budget = forward.retryBudget && new RetryBudget(forward.retryBudget, { events, clock });
  const earnBudget = (dispatch: Dispatch): Dispatch => {
    if (budget === undefined) return dispatch;
    return (request, sink) => {
      budget.earn(request);
      return dispatch(request, sink);
    };
  };

  /** Fails over along each request's walk, and hedges along it too. */
  const dispatchAlong = (walk: () => Walk): Dispatch => {
    const plain: Dispatch = (request, sink) => forwarder.dispatch(request, sink, new WalkPicker(walk()), budget);
    if (forward.hedge === undefined) return plain;
    const hedging = { forwarder, events, clock, budget, delay: forward.hedge };
    return (request, sink) =>
      isIdempotent(request) && !isTunnel(request)
        ? new HedgedRequest(hedging, request, sink, walk())
        : plain(request, sink);
  };

  const roundRobin = new RoundRobin(deps.spread === 'leastInflight' ? forwarder.counts : undefined);
  const keylessFrom = (first?: Member) =>
    earnBudget(dispatchAlong(() => new SpreadWalk(ring, events, roundRobin, [], first)));
  const keyless = keylessFrom();

  const owner = ownerPicker((key) => ring().lookup(key));
  const pickerAfter = (passed: readonly Member[], { keys }: KeyedRequest): MemberPicker => {
    if (keys.length === 0) return new WalkPicker(new SpreadWalk(ring, events, roundRobin, passed));
    return deps.ownership === 'preferred' ? new WalkPicker(new RingWalk(ring, events, passed)) : owner;
  };
  const toSession = (member: Member): Dispatch =>
    earnBudget((request, sink) =>
      forwarder.dispatch(request, sink, new SessionPicker(member, () => pickerAfter([member], request)), budget),
    );

  if (deps.ownership !== 'preferred') {
    const keyed = earnBudget((request, sink) => forwarder.dispatch(request, sink, owner, budget));
    return { keyed, keyless, keylessFrom, toSession, keyedAfter: () => keyed, budget, replication: undefined };
  }

  const bound = forward.maxLoad === undefined ? undefined : { counts: forwarder.counts, maxLoad: forward.maxLoad };
  const config = forward.replicate;
  const replication = config && { forwarder, events, clock, ring, budget, config, replyBytes };
  const keyedAfter = (passed: readonly Member[]): Dispatch => {
    const single = dispatchAlong(() =>
      bound ? new BoundedWalk(ring, events, passed, bound) : new RingWalk(ring, events, passed),
    );
    if (replication === undefined) return earnBudget(single);
    return earnBudget((request, sink) =>
      isTunnel(request) || asksForEvents(request) ? single(request, sink) : replicateTo(replication, request, sink),
    );
  };
  return { keyed: keyedAfter([]), keyless, keylessFrom, toSession, keyedAfter, budget, replication };
}

/** Both directions stay open, so it can only ever be with one member. */
function isTunnel({ traits }: KeyedRequest): boolean {
  return traits !== undefined && (traits.upgrade !== undefined || traits.grpc);
}

/** A response that never ends cannot be counted towards a quorum. */
function asksForEvents({ method, headers }: KeyedRequest): boolean {
  return method === 'GET' && fieldValues(headers, 'accept').some((value) => value.includes('text/event-stream'));
}

/** Replicates a request, and gives the sink the one reply that stands for the quorum. */
function replicateTo(deps: ReplicationDeps, request: KeyedRequest, sink: ResponseSink): RequestHandle {
  let left = false;
  const replication = new Replication(deps, request, {
    onDecided(outcome, replicas) {
      const attempts = replicas.filter(({ end }) => end !== undefined).length;
      if (outcome instanceof RinghopError) {
        sink.onError(outcome, attempts);
        return;
      }
      sink.onHead(outcome.status, outcome.reason, outcome.headers, outcome.member);
      if (!left && outcome.body.length > 0) sink.onData(outcome.body);
      if (left) sink.onError(cancelledError({ mayHaveRun: true }), attempts);
      else sink.onEnd(outcome.trailers, attempts);
    },
  });
  const cancel = (): void => {
    left = true;
    replication.cancel();
  };
  // The reply is passed on in one piece, so there is never a stream to resume or to mark.
  return { cancel, finish: cancel, resume() {}, markStream() {} };
}
