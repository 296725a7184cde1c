import { RinghopError } from '../common/errors.ts';
import { compileKeySources, type FoundKey, type KeyFinder, type KeySource } from './key-sources/compile.ts';
import { otherReadings } from './path-readings.ts';
import { MethodRoutes, NO_ROUTE, PathTree } from './path-tree.ts';
import { parseHostPattern, parsePathPattern } from './pattern.ts';
import { hostOf, pathOf, type RequestView } from './request-view.ts';

export { compileKeySources, type FoundKey, type KeyFinder, NEEDS_BODY } from './key-sources/compile.ts';
export type { RequestView } from './request-view.ts';

export interface RouteSpec {
  readonly path?: string | undefined;
  readonly host?: string | undefined;
  readonly methods?: readonly string[] | undefined;
  readonly key: readonly KeySource[];
}

/** One for each route, made with the router. */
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

  /** Throws a SetupError for a pattern or a key source that check.ts would refuse. */
  constructor(routes: readonly R[]) {
    this.#matches = routes.map((route, index) => {
      const site = route.host === undefined ? this.#anyHost[0] : this.#addSite(parseHostPattern(route.host), index);
      if (route.path === undefined) site.anyPath.add(index, route.methods);
      else site.paths.add(index, parsePathPattern(route.path), route.methods);
      return { route, key: compileKeySources(route.key, route.path) };
    });
  }

  /** Throws `bad_request` where the route depends on how the target or the host is read. */
  match(request: RequestView, method = request.method): RouteMatch<R> | undefined {
    // The host and the path are only read when a route that names one could still come first.
    let best = this.#anyHost[0].anyPath.first(method);
    const sites = best <= this.#firstWithHost ? this.#anyHost : this.#sitesOf(hostOf(request));
    let firstWithPath = NO_ROUTE;
    for (const site of sites) {
      best = Math.min(best, site.anyPath.first(method));
      firstWithPath = Math.min(firstWithPath, site.paths.lowest);
    }
    if (firstWithPath < best) best = firstByPath(sites, method, pathOf(request.target), best);
    return best === NO_ROUTE ? undefined : this.#matches[best];
  }

  #addSite(host: string, route: number): HostRoutes {
    const site = this.#hosts.get(host) ?? new HostRoutes();
    this.#hosts.set(host, site);
    this.#firstWithHost = Math.min(this.#firstWithHost, route);
    this.#hasWildcards ||= host[0] === '*';
    return site;
  }

  #sitesOf(host: string): HostRoutes[] {
    const sites = [this.#anyHost[0]];
    const exact = this.#hosts.get(host);
    if (exact) sites.push(exact);
    for (let dot = this.#hasWildcards ? host.indexOf('.', 1) : -1; dot >= 0; dot = host.indexOf('.', dot + 1)) {
      const wildcard = this.#hosts.get(`*${host.slice(dot)}`);
      if (wildcard) sites.push(wildcard);
    }
    return sites;
  }
}

function firstByPath(sites: readonly HostRoutes[], method: string, path: string | undefined, best: number): number {
  const route = firstOf(sites, method, path, best);
  if (path === undefined) return route;
  for (const reading of otherReadings(path)) {
    if (firstOf(sites, method, reading, best) === route) continue;
    throw new RinghopError('bad_request', 'The route depends on how "//", "\\" or a dot segment in the path is read');
  }
  return route;
}

function firstOf(sites: readonly HostRoutes[], method: string, path: string | undefined, best: number): number {
  let found = best;
  for (const site of sites) found = site.paths.first(method, path, found);
  return found;
}

/**
 * The key from the route's first source that is present. On NEEDS_BODY, read the body and call again with it, empty
 * or not. Throws `bad_key` or `bad_request` where a service could find another key in the same request.
 */
export function findKey(match: RouteMatch, request: RequestView, body?: Buffer): FoundKey {
  return match.key(request, body);
}
