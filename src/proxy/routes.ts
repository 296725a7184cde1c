import { isDeepStrictEqual } from 'node:util';
import type { Clock } from '../common/clock.ts';
import type { Emitter } from '../common/emitter.ts';
import type { Config, ForwardConfig, RouteConfig } from '../config/types.ts';
import type { Forwarder } from '../forward/forwarder.ts';
import type { RingState } from '../interceptors/gate-transport.ts';
import type { PolicyEvents } from '../policies/events.ts';
import { KeyedRateLimit } from '../policies/rate-limit.ts';
import { openLane, type RouteDispatcher } from '../policies/route-dispatcher.ts';
import type { Key } from '../ring/key.ts';
import { announcedMethod, isHiddenFromPreflight } from '../routing/preflight.ts';
import { compileKeySources, type NEEDS_BODY, type RequestView, type RouteMatch, Router } from '../routing/router.ts';

export const NO_BODY = Buffer.alloc(0);

export interface RoutesDeps {
  readonly forwarder: Forwarder;
  readonly events: Emitter<PolicyEvents>;
  readonly clock: Clock;
  readonly replyBytes: number;
  readonly ringStates: ReadonlyMap<string, RingState>;
}

/** A route, ready to carry requests. */
export interface Route extends RouteConfig {
  readonly ringState: RingState;
  readonly dispatcher: RouteDispatcher;
  /** For a request that a peer sent on. That peer does the retrying, so retries do not multiply. */
  readonly singleAttempt: ForwardConfig;
  readonly limit: KeyedRateLimit | undefined;
  /** Whether a request may have a key that its CORS preflight lacks. */
  readonly hidesKeyFromPreflight: boolean;
  /** Whom the limit counts the request against. Undefined for a preflight that cannot show it. */
  limitedAs(
    request: RequestView,
    key: Key | undefined,
    body: Buffer | undefined,
  ): string | undefined | typeof NEEDS_BODY;
}

/** The routes of one config. */
export class Routes {
  readonly #router: Router<Route>;
  readonly #byRing = new Map<string, Route>();
  readonly #limits = new Map<string, KeyedRateLimit>();
  readonly #deps: RoutesDeps;

  /** Rate limits that have not changed carry on from `previous`. */
  constructor(config: Config, deps: RoutesDeps, previous?: Routes) {
    this.#deps = deps;
    this.#router = new Router(config.routes.map((route) => this.#prepare(route, previous)));
    for (const [ring, { forward }] of Object.entries(config.rings)) {
      const whole = { name: 'library', onMissingKey: 'reject', spread: 'roundRobin' } as const;
      this.#byRing.set(ring, this.#prepare({ ...whole, key: [], ring, forward }, previous));
    }
  }

  /** A CORS preflight takes the route of the request that it announces, unless its own reaches the same services. */
  match(request: RequestView): RouteMatch<Route> | undefined {
    const own = this.#router.match(request);
    const method = announcedMethod(request);
    const announced = method === undefined ? undefined : this.#router.match(request, method);
    if (announced === undefined || announced === own) return own;
    if (own === undefined) return announced;
    const { methods, ringState, onMissingKey, hidesKeyFromPreflight } = own.route;
    const hasKey = own.key(request, NO_BODY) !== undefined;
    // A route that names OPTIONS was meant for preflights, whichever ring it is on.
    if (methods !== undefined) return hasKey || hidesKeyFromPreflight || onMissingKey === 'spread' ? own : announced;
    return hasKey && isDeepStrictEqual(ringState.config.select, announced.route.ringState.config.select)
      ? own
      : announced;
  }

  /** The route of a preflight as ringhop 0.1.0 finds it, which is as for any OPTIONS. */
  matchAsOptions(request: RequestView): RouteMatch<Route> | undefined {
    return this.#router.match(request);
  }

  /** For the library, whose caller brings the key. */
  ofRing(ring: string): Route | undefined {
    return this.#byRing.get(ring);
  }

  #prepare(route: RouteConfig, previous: Routes | undefined): Route {
    const { forwarder, events, clock, ringStates, replyBytes } = this.#deps;
    const { forward, spread, path } = route;
    const ringState = ringStates.get(route.ring) as RingState;
    const { ownership } = ringState.config;
    const { timeout, retry, pipelining, idempotent } = forward;
    const by = forward.rateLimit?.by ?? [];
    const finders = by.map((source) => (source === 'key' ? source : compileKeySources([source], path)));
    const hidesIdFromPreflight = isHiddenFromPreflight(by.flatMap((source) => (source === 'key' ? route.key : source)));
    return {
      ...route,
      ringState,
      dispatcher: openLane({
        forwarder,
        events,
        clock,
        ring: () => ringState.ring,
        ownership,
        forward,
        spread,
        replyBytes,
      }),
      singleAttempt: { timeout, pipelining, idempotent, retry: { ...retry, maxRetries: 0, onStatus: [] } },
      limit: this.#limitOf(route, ringState, previous),
      hidesKeyFromPreflight: isHiddenFromPreflight(route.key),
      limitedAs(request, key, body) {
        // In the shared bucket, one tenant's preflights would use up every other's.
        if (hidesIdFromPreflight && announcedMethod(request) !== undefined) return undefined;
        for (const finder of finders) {
          const found = finder === 'key' ? key : finder(request, body);
          if (found !== undefined) return found;
        }
        // Leaving the field out must not be a way round the limit.
        return '';
      },
    };
  }

  /** Routes that take their limit from their ring share its counts. */
  #limitOf(
    { name, forward: { rateLimit } }: RouteConfig,
    ringState: RingState,
    previous?: Routes,
  ): KeyedRateLimit | undefined {
    if (rateLimit === undefined) return undefined;
    const inherited = isDeepStrictEqual(rateLimit, ringState.config.forward.rateLimit);
    const id = JSON.stringify([ringState.name, inherited || name, rateLimit]);
    const running = previous === undefined ? undefined : previous.#limits.get(id);
    const limit = this.#limits.get(id) ?? running ?? new KeyedRateLimit(rateLimit, this.#deps);
    this.#limits.set(id, limit);
    return limit;
  }
}
