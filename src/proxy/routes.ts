import { isDeepStrictEqual } from 'node:util';
import { onceForEach } from '../common/once-for-each.ts';
import { whenChanged } from '../common/when-changed.ts';
import { DEFAULT_SPREAD } from '../config/blocks/rings-and-routes.ts';
import type { Config, ForwardConfig, RouteConfig } from '../config/types.ts';
import { NO_BYTES } from '../forward/body.ts';
import type { Forwarder } from '../forward/forwarder.ts';
import type { RingState } from '../interceptors/gate-transport.ts';
import type { PolicyDeps } from '../policies/events.ts';
import { compileRateLimitId, KeyedRateLimit, type RateLimit } from '../policies/rate-limit.ts';
import { createRoutePolicies, type RoutePolicies } from '../policies/route-policies.ts';
import type { Member } from '../ring/member.ts';
import { announcedMethod, isHiddenFromPreflight } from '../routing/preflight.ts';
import type { RequestView } from '../routing/request-view.ts';
import { type RouteMatch, Router } from '../routing/router.ts';
import { SessionTags } from '../routing/session-tags.ts';
import { buildSessionDirectory, RouteSessions } from './sessions.ts';

interface RoutesDeps extends PolicyDeps {
  readonly forwarder: Forwarder;
  readonly replyBytes: number;
  readonly ringStates: ReadonlyMap<string, RingState>;
  /** Those that a session may be with, on any ring. The same list until it changes. */
  sessionMembers(): readonly Member[];
}

/** A route, ready to carry requests. */
export interface Route extends RouteConfig {
  readonly ringState: RingState;
  readonly policies: RoutePolicies;
  /** For a request that a peer sent on. That peer does the retrying, so retries do not multiply. */
  readonly singleAttempt: ForwardConfig;
  readonly limit: RateLimit | undefined;
  readonly sessions: RouteSessions | undefined;
  /** Whether a request may have a key that its CORS preflight lacks. */
  readonly hidesKeyFromPreflight: boolean;
}

/** The routes of one config. */
export class Routes {
  readonly #router: Router<Route>;
  readonly #byRing = new Map<string, Route>();
  readonly #buckets = new Map<string, KeyedRateLimit>();
  readonly #deps: RoutesDeps;
  /** Only if a route has `session`. */
  readonly #tags: SessionTags | undefined;
  readonly #directoryBuilderOf = onceForEach((_: RingState) => whenChanged(buildSessionDirectory));
  readonly #sessionCookies: readonly string[];

  /** Rate limits that have not changed carry on from `previous`. */
  constructor(config: Config, deps: RoutesDeps, previous?: Routes) {
    this.#deps = deps;
    this.#tags = config.routes.some(({ session }) => session) ? new SessionTags(config.secret) : undefined;
    this.#sessionCookies = config.routes.flatMap(({ session }) => (session?.startsWith('cookie:') ? session : []));
    this.#router = new Router(config.routes.map((route) => this.#prepare(route, previous)));
    for (const [ring, { forward }] of Object.entries(config.rings)) {
      const whole = { name: 'library', onMissingKey: 'reject', spread: DEFAULT_SPREAD } as const;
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
    // Undefined, in place of NO_BYTES, would mean that the body is still to be read.
    const hasKey = own.key(request, NO_BYTES) !== undefined;
    // A route that names OPTIONS was meant for preflights, whichever ring it is on.
    if (methods !== undefined) return hasKey || hidesKeyFromPreflight || onMissingKey !== 'reject' ? own : announced;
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
    const { forward, spread } = route;
    const ringState = this.#deps.ringStates.get(route.ring) as RingState;
    const { ownership } = ringState.config;
    const { timeout, retry, pipelining, idempotent } = forward;
    return {
      ...route,
      ringState,
      policies: createRoutePolicies({ ...this.#deps, ring: () => ringState.ring, ownership, forward, spread }),
      singleAttempt: { timeout, pipelining, idempotent, retry: { ...retry, maxRetries: 0, onStatus: [] } },
      limit: this.#limitOf(route, ringState, previous),
      sessions: this.#sessionsOf(route, ringState),
      hidesKeyFromPreflight: isHiddenFromPreflight(route.key),
    };
  }

  #sessionsOf({ session }: RouteConfig, ringState: RingState): RouteSessions | undefined {
    const [tags, others] = [this.#tags, this.#sessionCookies];
    if (tags === undefined || (session === undefined && others.length === 0)) return undefined;
    const build = this.#directoryBuilderOf(ringState);
    const directory = () => build(tags, this.#deps.sessionMembers(), ringState.config);
    return new RouteSessions({ tags, own: session, others, directory });
  }

  /** Routes that take their limit from their ring share its counts. */
  #limitOf({ name, key, path, forward }: RouteConfig, ring: RingState, previous?: Routes): RateLimit | undefined {
    const { rateLimit } = forward;
    if (rateLimit === undefined) return undefined;
    const inherited = isDeepStrictEqual(rateLimit, ring.config.forward.rateLimit);
    const id = JSON.stringify([ring.name, inherited || name, rateLimit]);
    const running = previous === undefined ? undefined : previous.#buckets.get(id);
    const buckets = this.#buckets.get(id) ?? running ?? new KeyedRateLimit(rateLimit, this.#deps);
    this.#buckets.set(id, buckets);
    const idOf = compileRateLimitId(rateLimit.by, path);
    const sources = rateLimit.by.flatMap((source) => (source === 'key' ? key : source));
    if (!isHiddenFromPreflight(sources)) return { buckets, idOf };
    // A preflight cannot show its id. In the shared bucket, one tenant's preflights would use up every other's.
    return {
      buckets,
      idOf: (request, ...rest) => (announcedMethod(request) === undefined ? idOf(request, ...rest) : undefined),
    };
  }
}
