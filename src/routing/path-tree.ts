import type { PathPattern } from './pattern.ts';
import { percentDecode } from './percent.ts';

/** Routes are known here by their place in the list, so the lowest number wins. This one stands for no route. */
export const NO_ROUTE = 0x3fffffff;

/** The first route for each method, among routes that are otherwise alike. */
export class MethodRoutes {
  #any = NO_ROUTE;
  #named: Map<string, number> | undefined;

  add(route: number, methods: readonly string[] | undefined): void {
    if (methods === undefined) this.#any = Math.min(this.#any, route);
    for (const method of methods ?? []) {
      this.#named ??= new Map();
      if (!this.#named.has(method.toUpperCase())) this.#named.set(method.toUpperCase(), route);
    }
  }

  /** Many services take `post` for POST, so it must not get past the route that has its key. */
  first(method: string): number {
    if (this.#named === undefined) return this.#any;
    return Math.min(this.#any, this.#named.get(method.toUpperCase()) ?? NO_ROUTE);
  }
}

/** Path patterns by segment, so that a match costs the same however many routes there are. */
export class PathTree {
  /** The first route at or below this node. */
  lowest = NO_ROUTE;
  #literals: Map<string, PathTree> | undefined;
  #param: PathTree | undefined;
  readonly #exact = new MethodRoutes();
  readonly #rest = new MethodRoutes();

  add(route: number, { segments, rest }: PathPattern, methods: readonly string[] | undefined, depth = 0): void {
    this.lowest = Math.min(this.lowest, route);
    const segment = segments[depth];
    if (segment === undefined) (rest ? this.#rest : this.#exact).add(route, methods);
    else if ('param' in segment) {
      this.#param ??= new PathTree();
      this.#param.add(route, { segments, rest }, methods, depth + 1);
    } else {
      this.#literals ??= new Map();
      const child = this.#literals.get(segment.literal) ?? new PathTree();
      this.#literals.set(segment.literal, child);
      child.add(route, { segments, rest }, methods, depth + 1);
    }
  }

  /**
   * The first route before `best` that matches `path` from `start` on, else `best`. It goes as deep as the patterns
   * do, whatever the path. A target without a path matches only `/*`.
   */
  first(method: string, path: string | undefined, best: number, start = 1): number {
    if (this.lowest >= best) return best;
    let found = Math.min(best, this.#rest.first(method));
    if (path === undefined) return found;
    if (start >= path.length) return Math.min(found, this.#exact.first(method));

    const slash = path.indexOf('/', start);
    const end = slash < 0 ? path.length : slash;
    const literal = this.#literals?.get(percentDecode(path.slice(start, end)));
    if (literal !== undefined) found = literal.first(method, path, found, end + 1);
    if (this.#param !== undefined && end > start) found = this.#param.first(method, path, found, end + 1);
    return found;
  }
}
