import { RinghopError } from '../common/errors.ts';
import { NO_HEADERS } from '../common/fields.ts';
import { onceForEach } from '../common/once-for-each.ts';
import { assignedCookieOf, type CookieConfig } from '../config/blocks/session.ts';
import type { Config, LimitsConfig } from '../config/types.ts';
import { NO_BYTES } from '../forward/body.ts';
import { commonMember, DIVERGED, type Dispatch, type MemberPicker } from '../forward/dispatch.ts';
import type { Forwarder } from '../forward/forwarder.ts';
import type { DownstreamExchange } from '../http/downstream/exchange.ts';
import type { ForwardedProof } from '../http/forwarded.ts';
import { parseGrpcTimeout } from '../http/grpc.ts';
import type { RingState } from '../interceptors/gate-transport.ts';
import { type Admission, checkKeyLength } from '../policies/admission.ts';
import type { Key } from '../ring/key.ts';
import type { Member } from '../ring/member.ts';
import { HookPaths } from '../routing/hook-paths.ts';
import { describeKeySource } from '../routing/key-sources/compile.ts';
import { NEEDS_BODY } from '../routing/key-sources/kinds.ts';
import { announcedMethod } from '../routing/preflight.ts';
import type { RouteMatch } from '../routing/router.ts';
import { assignKey } from './assigned-key.ts';
import type { OpenRequests } from './open-requests.ts';
import { notOwner, Relay } from './relay.ts';
import type { Route, Routes } from './routes.ts';
import type { XForwarded } from './x-forwarded.ts';

/** All of it is replaced by a reload. */
interface RequestHandlerDeps {
  /** Undefined for a gateway. */
  readonly self: Member | undefined;
  readonly limits: LimitsConfig;
  readonly hooks: Config['handoff']['hooks'];
  readonly routes: Routes;
  readonly xForwarded: XForwarded;
  readonly proof: ForwardedProof;
  readonly admission: Admission;
  readonly forwarder: Forwarder;
  readonly open: OpenRequests;
  /** The node has given up its keys, but its list still says that they are its own. */
  isRetiredButListed(): boolean;
}

/** A body this small nearly always arrives with its head. */
const ARRIVES_WITH_HEAD = 64 * 1024;
const NO_KEYS: readonly Key[] = [];

/** One request's way in: checks it, finds its route and its key, and sends it on. */
export class RequestHandler {
  readonly #deps: RequestHandlerDeps;
  /** For a request that a peer has sent here. */
  readonly #toOwnService = onceForEach((ringState: RingState): Dispatch => {
    const { self, forwarder } = this.#deps;
    const picker: MemberPicker = { failover: false, pick: (keys) => this.lingeringPeerOf(ringState, keys) ?? self };
    return (request, sink) => forwarder.dispatch(request, sink, picker);
  });
  /** Set for a gateway that has hooks. A sidecar passes these paths on. */
  readonly #hookPaths: HookPaths | undefined;

  constructor(deps: RequestHandlerDeps) {
    this.#deps = deps;
    const hooks = Object.values(deps.hooks).filter((target) => target !== undefined);
    this.#hookPaths = deps.self === undefined && hooks.length > 0 ? new HookPaths(hooks) : undefined;
  }

  /** For the proxy: the routes give the key. */
  handle(exchange: DownstreamExchange): void {
    const relay = this.begin(exchange);
    if (relay.over) return;
    const { body, head } = exchange;
    if (
      body?.ended === false &&
      body.length !== undefined &&
      body.length <= ARRIVES_WITH_HEAD &&
      !head.expectsContinue
    ) {
      // A body that is taken in one piece needs no stream.
      process.nextTick(() => {
        body.takeArrived();
        this.#route(relay);
      });
    } else this.#route(relay);
  }

  /** The relay is over already if the request was refused. */
  begin(exchange: DownstreamExchange): Relay {
    const { open, xForwarded, limits } = this.#deps;
    const { head } = exchange;
    const relay = new Relay(open, exchange);
    relay.clientIp = xForwarded.addFields(exchange, this.isProven(head.forwarded));
    open.began(relay);
    const refusal =
      head.refusal ??
      (head.hops < limits.hops
        ? open.admit(relay)
        : new RinghopError('loop', `the request has passed ${head.hops} ringhop nodes: they point at each other`));
    if (refusal !== undefined) relay.fail(refusal);
    else if (relay.method === 'OPTIONS' || relay.method === 'TRACE') decrementMaxForwards(relay);
    head.headers.push('via', exchange.version === '1.1' ? '1.1 ringhop' : `${exchange.version} ringhop`);
    return relay;
  }

  /** Whether a member may serve a request that says it was forwarded. */
  mayServe({ ringState, forward }: Route, keys: readonly Key[], forwarded: string | undefined): boolean {
    const { self, proof } = this.#deps;
    const owns = keys.length > 0 && keys.every((key) => ringState.ring.lookup(key)?.name === self?.name);
    if (owns && forward.replicate === undefined) return true;
    // Only a peer gets to choose the member, or to ask for one copy of a replicated request.
    const mayChoose = owns || keys.length === 0 || ringState.config.ownership === 'preferred';
    return mayChoose && (!proof.hasSecret || this.isProven(forwarded));
  }

  /** The other member at which these keys linger. The sender may not know of that, so this one passes the request on. */
  lingeringPeerOf({ ring }: RingState, keys: readonly Key[]): Member | undefined {
    if (ring.lingering.size === 0 || !keys.some((key) => ring.lingering.groupAt(ring.position(key)))) return undefined;
    const owner = commonMember(keys, (key) => ring.lookup(key));
    return owner === DIVERGED || owner?.name === this.#deps.self?.name ? undefined : owner;
  }

  /** Throws a RinghopError for keys that are too long or over their rate. False when it needs the body. */
  admitKeys(relay: Relay, route: Route, keys: readonly Key[], body?: Buffer): boolean {
    const { admission } = this.#deps;
    relay.route = route.name;
    relay.ring = route.ring;
    for (const key of keys) checkKeyLength(key, this.#deps.limits.keyBytes, 'client');
    relay.key = keys[0];
    return admission.countKeys(keys, route.limit, relay, body);
  }

  /** Sends the request to its owner by the route's policies, or to this node's own service if a peer chose it. */
  forward(relay: Relay, route: Route, keys: readonly Key[]): void {
    const { self } = this.#deps;
    const { exchange, method, target, headers } = relay;
    const { head, body } = exchange;
    let dispatch = keys.length > 0 ? route.policies.keyed : route.policies.keyless;
    let policy = route.forward;
    if (relay.forwarded) {
      if (self !== undefined) dispatch = this.#toOwnService(route.ringState);
      if (self !== undefined || route.ringState.config.ownership !== 'preferred') policy = route.singleAttempt;
    } else if (self !== undefined && keys.length === 0 && lacksKeyAsPreflight(relay, route)) {
      // Any service can answer it, and its own needs no hop.
      dispatch = route.policies.keylessFrom(self);
    }
    if (relay.session?.member) dispatch = route.policies.toSession(relay.session.member);
    relay.onMove = route.onMove;
    // These read the whole body before they send any.
    if (policy.hedge !== undefined || policy.replicate !== undefined) sendContinue(exchange);

    let timeout = head.timeLeft === undefined ? policy.timeout : Math.min(policy.timeout, head.timeLeft);
    if (relay.over) return;
    if (relay.grpc) {
      const grpcTimeout = parseGrpcTimeout(head.grpcTimeout);
      timeout = Math.min(timeout, grpcTimeout ?? timeout);
      relay.beginGrpcCall(grpcTimeout);
    }
    relay.handle = dispatch({ keys, method, target, headers, body, policy, timeout, traits: relay }, relay);
  }

  #route(relay: Relay, known?: RouteMatch<Route>, body?: Buffer): void {
    if (relay.over) return;
    try {
      if (known === undefined && this.#hookPaths?.includes(relay.target)) {
        throw new RinghopError('forbidden', 'the path is a handoff hook, which only ringhop may call');
      }
      const match = known ?? this.#deps.routes.match(relay);
      if (match === undefined) throw new RinghopError('no_route', 'no route matches the request');
      const { route } = match;
      relay.route = route.name;
      // The node that a request has entered by does all that concerns its session and its cookie.
      const isEntry = !relay.forwarded || this.#deps.self === undefined;
      if (isEntry && known === undefined) relay.session = route.sessions?.open(relay.headers);
      const isPeersChoice = !isEntry && relay.exchange.head.bySession && route.session !== undefined;
      const found = isPeersChoice ? undefined : match.key(relay, body);
      if (found !== NEEDS_BODY) {
        const key = found ?? (isEntry ? assignedKeyOf(relay, route) : undefined);
        const keys = key === undefined ? NO_KEYS : [key];
        if (!this.#belongsHere(relay, route, keys)) {
          this.#routeAsOptions(relay, match);
          return;
        }
        if (this.admitKeys(relay, route, keys, body)) {
          this.forward(relay, route, keys);
          return;
        }
      }
      this.#readBody(relay, (whole) => this.#route(relay, match, whole));
    } catch (error) {
      relay.fail(asRinghopError(error));
    }
  }

  /** False for a forwarded request that is not this member's. Throws for one that has no place at all. */
  #belongsHere(relay: Relay, route: Route, keys: readonly Key[]): boolean {
    const { self, isRetiredButListed } = this.#deps;
    const anyMember = keys.length === 0 && lacksKeyAsPreflight(relay, route);
    if (keys.length === 0 && route.onMissingKey === 'reject' && !anyMember && !hasSession(relay, route)) {
      const sources = route.key.map(describeKeySource).join(', ');
      throw new RinghopError('missing_key', `the request has no key: looked in ${sources}`);
    }
    if (self === undefined) return true;
    // It needs no proof, since this member would serve it for a client too.
    if (anyMember && route.ringState.ring.member(self.name) !== undefined) return true;
    if (relay.forwarded) {
      const isOwn = this.mayServe(route, keys, relay.exchange.head.forwarded);
      return isOwn || this.lingeringPeerOf(route.ringState, keys) !== undefined;
    }
    if (
      route.ringState.gate &&
      relay.session?.member === undefined &&
      isRetiredButListed() &&
      keys[0] &&
      route.ringState.ring.lookup(keys[0])?.name === self.name
    ) {
      throw ownerStopping(self.name);
    }
    return true;
  }

  /** A peer of version 0.1.0 may have sent a preflight here by another route. Anything else is misdirected. */
  #routeAsOptions(relay: Relay, tried: RouteMatch<Route>): void {
    const match = this.#deps.routes.matchAsOptions(relay);
    if (match === undefined || match === tried) throw notOwner();
    if (match.route.onMissingKey === 'reject' && match.key(relay, NO_BYTES) === undefined) throw notOwner();
    this.#route(relay, match);
  }

  #readBody(relay: Relay, then: (whole: Buffer) => void): void {
    const { exchange } = relay;
    const { body } = exchange;
    const limit = this.#deps.limits.jsonBodyBytes;
    if (body === undefined) {
      then(NO_BYTES);
      return;
    }
    if ((body.length ?? 0) <= limit) sendContinue(exchange);
    body.gather(limit, (failure) => {
      if (failure === undefined) then(body.whole() as Buffer);
      else if (failure === 'too large') {
        relay.fail(new RinghopError('body_too_large', `the key is in the body, which is over ${limit} bytes`));
      } else if (failure === 'no room') {
        relay.fail(new RinghopError('overloaded', 'there is no room to read the body for its key', { retryAfter: 1 }));
      } else relay.fail(new RinghopError('bad_request', 'the request body broke off'));
    });
  }

  /** Whether a peer has shown the secret in this `x-ringhop-forwarded`. */
  isProven(forwarded: string | undefined): boolean {
    const { self, proof } = this.#deps;
    return forwarded !== undefined && self !== undefined && proof.verify(forwarded, self.name);
  }
}

/** Anything else that was thrown is a bug, and its message is not for clients. */
export function asRinghopError(cause: unknown): RinghopError {
  return cause instanceof RinghopError ? cause : new RinghopError('internal', 'ringhop failed: see its log', { cause });
}

/** A request that a peer sends on without a key has been let in by that peer, for its session. */
function hasSession(relay: Relay, route: Route): boolean {
  return route.session !== undefined && (relay.session?.hasId ?? true);
}

/** A preflight gets none, since a browser would keep no cookie from it. */
function assignedKeyOf(relay: Relay, { onMissingKey, key, cookie }: Route): Key | undefined {
  if (onMissingKey !== 'assign' || announcedMethod(relay) !== undefined) return undefined;
  relay.assignedKey = assignKey(relay.headers, assignedCookieOf(key) as string, cookie as CookieConfig);
  return relay.assignedKey.key;
}

function lacksKeyAsPreflight(relay: Relay, route: Route): boolean {
  return route.hidesKeyFromPreflight && announcedMethod(relay) !== undefined;
}

/** We need the body before any service is asked, so the 100 has to be ours. */
function sendContinue(exchange: DownstreamExchange): void {
  if (!exchange.head.expectsContinue) return;
  exchange.inform(100, NO_HEADERS);
  exchange.head.remove('expect');
}

/** RFC 9110 §7.6.2. */
function decrementMaxForwards(relay: Relay): void {
  const { head } = relay.exchange;
  const value = head.get('max-forwards') ?? '';
  if (!/^\d+$/.test(value)) return;
  head.remove('max-forwards');
  if (Number(value) > 0) head.headers.push('max-forwards', `${Math.min(Number(value), 2 ** 31) - 1}`);
  else if (relay.method === 'OPTIONS') relay.answer(200, ['content-length', '0']);
  else relay.fail(new RinghopError('not_implemented', 'ringhop does not reflect requests'));
}

/** The 503 of a node that has given up its keys while its list still names it as their owner. */
export function ownerStopping(member: string): RinghopError {
  return new RinghopError('draining', "the key's owner is stopping", { retryAfter: 1, member });
}
