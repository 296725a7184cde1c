import { RinghopError } from '../common/errors.ts';
import { compileKeySources, type KeyFinder, type KeySource } from './key-sources/compile.ts';
import { otherReadings } from './path-readings.ts';
import { MethodRoutes, NO_ROUTE, PathTree } from './path-tree.ts';
import { parseHostPattern, parsePathPattern } from './pattern.ts';
import { hostOf, pathOf, type RequestView } from './request-view.ts';

interface RouteSpec {
  readonly path?: string | undefined;
  readonly host?: string | undefined;
  readonly methods?: readonly string[] | undefined;
  readonly key: readonly KeySource[];
}

/** A route and the finder of its key. One is made for each route, with the router. */
export interface RouteMatch<R extends RouteSpec = RouteSpec> {
  readonly route: R;
  readonly key: KeyFinder;
}

/** The routes of one host pattern. */
class HostRoutes {
  readonly anyPath = new MethodRoutes();
  readonly paths = new PathTree();
}

/** Finds the first route that matches a request. */
export class Router<R extends RouteSpec> {
  readonly #matches: readonly RouteMatch<R>[];
  readonly #anyHost: readonly [HostRoutes] = [new HostRoutes()];
  readonly #hosts = new Map<string, HostRoutes>();
  #firstWithHost = NO_ROUTE;
  #hasWildcards = false;

  /** Throws a SetupError for a pattern or a key source that config-checks.ts would refuse. */
  constructor(routes: readonly R[]) {
    this.#matches = routes.map((route, index) => {
      const onHost = route.host === undefined ? this.#anyHost[0] : this.#addHost(parseHostPattern(route.host), index);
      if (route.path === undefined) onHost.anyPath.add(index, route.methods);
      else onHost.paths.add(index, parsePathPattern(route.path), route.methods);
      return { route, key: compileKeySources(route.key, route.path) };
    });
  }

  /** Throws `bad_request` where the route depends on how the target or the host is read. */
  match(request: RequestView, method = request.method): RouteMatch<R> | undefined {
    // The host and the path are only read when a route that names one could still come first.
    let best = this.#anyHost[0].anyPath.first(method);
    const hosts = best <= this.#firstWithHost ? this.#anyHost : this.#routesFor(hostOf(request));
    let firstWithPath = NO_ROUTE;
    for (const onHost of hosts) {
      best = Math.min(best, onHost.anyPath.first(method));
      firstWithPath = Math.min(firstWithPath, onHost.paths.lowest);
    }
    if (firstWithPath < best) best = firstByPath(hosts, method, pathOf(request.target), best);
    return best === NO_ROUTE ? undefined : this.#matches[best];
  }

  #addHost(host: string, route: number): HostRoutes {
    const onHost = this.#hosts.get(host) ?? new HostRoutes();
    this.#hosts.set(host, onHost);
    this.#firstWithHost = Math.min(this.#firstWithHost, route);
    this.#hasWildcards ||= host[0] === '*';
    return onHost;
  }

  #routesFor(host: string): HostRoutes[] {
    const hosts = [this.#anyHost[0]];
    const exact = this.#hosts.get(host);
    if (exact) hosts.push(exact);
    for (let dot = this.#hasWildcards ? host.indexOf('.', 1) : -1; dot >= 0; dot = host.indexOf('.', dot + 1)) {
      const wildcard = this.#hosts.get(`*${host.slice(dot)}`);
      if (wildcard) hosts.push(wildcard);
    }
    return hosts;
  }
}

function firstByPath(hosts: readonly HostRoutes[], method: string, path: string | undefined, best: number): number {
  const route = firstOf(hosts, method, path, best);
  if (path === undefined) return route;
  for (const reading of otherReadings(path)) {
    if (firstOf(hosts, method, reading, best) === route) continue;
    throw new RinghopError('bad_request', 'The route depends on how "//", "\\" or a dot segment in the path is read');
  }
  return route;
}

function firstOf(hosts: readonly HostRoutes[], method: string, path: string | undefined, best: number): number {
  let found = best;
  for (const onHost of hosts) found = onHost.paths.first(method, path, found);
  return found;
}
