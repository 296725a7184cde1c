import { LATENCY_BOUNDS, type RequestSeries, STATUS_CLASSES } from './traffic.ts';

/** Pairs of route and member. Past this, further members are counted under their route alone. */
export const MAX_PAIRS = 2000;
const BOUNDS = Float64Array.from(LATENCY_BOUNDS);
/** A row is its buckets and then the total time. */
const TOTAL = BOUNDS.length + 1;
const CLASSES = STATUS_CLASSES.length;

/** One row for each status class, from clients and then from peers; each is made when first needed. */
type Rows = (Float64Array | undefined)[];

/** Counts requests and their latency in plain arrays; labels are put together only when someone asks. */
export class RequestHistograms {
  readonly #routes = new Map<string, Map<string, Rows>>();
  #members: ReadonlySet<string> | undefined;
  #pairs = 0;

  add(route: string, member: string, status: number, fromPeer: boolean, ms: number): void {
    const rows = this.#routes.get(route)?.get(member) ?? this.#rowsFor(route, member);
    // RFC 9110 has a status above 599 taken as a 5xx.
    const index = Math.min((status / 100) | 0, CLASSES - 1) + (fromPeer ? CLASSES : 0);
    rows[index] ??= new Float64Array(TOTAL + 1);
    const row = rows[index];
    let bucket = 0;
    while (bucket < BOUNDS.length && ms > (BOUNDS[bucket] as number)) bucket++;
    (row[bucket] as number)++;
    (row[TOTAL] as number) += ms;
  }

  retainMembers(names: ReadonlySet<string>): void {
    this.#members = names;
    this.#prune((_, member) => member === '' || names.has(member));
  }

  retainRoutes(names: ReadonlySet<string>): void {
    this.#prune((route) => route === '' || names.has(route));
  }

  series(): RequestSeries[] {
    const all: RequestSeries[] = [];
    for (const [route, members] of this.#routes) {
      for (const [member, rows] of members) {
        rows.forEach((row, index) => {
          if (row === undefined) return;
          const status = STATUS_CLASSES[index % CLASSES] as RequestSeries['status'];
          const buckets = [...row.subarray(0, TOTAL)];
          const from = index < CLASSES ? 'client' : 'peer';
          all.push({ route, member, status, from, buckets, totalMs: row[TOTAL] as number });
        });
      }
    }
    return all;
  }

  #rowsFor(route: string, member: string): Rows {
    // A request that outlives its member must not bring the member's series back.
    const name = this.#pairs < MAX_PAIRS && this.#members?.has(member) !== false ? member : '';
    const members = this.#routes.get(route) ?? new Map<string, Rows>();
    let rows = members.get(name);
    if (rows === undefined) {
      rows = new Array(2 * CLASSES).fill(undefined);
      this.#routes.set(route, members.set(name, rows));
      this.#pairs++;
    }
    return rows;
  }

  #prune(keep: (route: string, member: string) => boolean): void {
    for (const [route, members] of this.#routes) {
      for (const member of members.keys()) if (!keep(route, member) && members.delete(member)) this.#pairs--;
      if (members.size === 0) this.#routes.delete(route);
    }
  }
}
