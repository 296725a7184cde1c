import type { Timer } from '../common/clock.ts';
import type { ControllerRegistry } from '../ownership/handoff/controller-registry.ts';
import { RangeSet } from '../ring/ranges.ts';
import type { Assignment, RegisteredGateway } from './assignment.ts';
import { Move, type MoveDeps, type RangesByRing } from './move.ts';
import type { BuiltPlacement } from './placement.ts';
import { MAX_WAITS, type Progress } from './progress-message.ts';
import type { MoveWait } from './status.ts';
import type { StoreView } from './store-view.ts';

/** `id` and `address` are this gateway's. */
export interface MoveTrackerDeps extends MoveDeps {
  readonly id: string;
  readonly address: string;
  readonly controllers: Pick<ControllerRegistry, 'busyOn' | 'setClosed'>;
  /** Sends that gateway this one's progress. */
  send(peer: RegisteredGateway): void;
}

/** What a gateway has last said of itself. At one version `busy` only shrinks, so reports may come in any order. */
interface GatewayReport {
  readonly version: number;
  readonly busy: RangesByRing | undefined;
}

/** While a move is unfinished, a message that was lost is made up for after this many ms. */
const POLL_INTERVAL = 250;
const NONE: RangesByRing = new Map();

/**
 * Carries a move through on one gateway. Each gateway tells the leader what it still has open at previous owners. Once
 * every registered gateway has taken up the version, the leader opens what none of them has open, and tells them.
 */
export class MoveTracker {
  readonly #deps: MoveTrackerDeps;
  /** By id, for registered gateways. */
  readonly #reports = new Map<string, GatewayReport>();
  #assignment: Assignment;
  #move: Move;
  /** This gateway's own. */
  #busy: RangesByRing | undefined;
  /** What the gates, and the other gateways, were last told. */
  #applied: RangesByRing = NONE;
  #sent: { readonly version: number; readonly ranges: RangesByRing | undefined } | undefined;
  #leadersWaits: readonly MoveWait[] | undefined;
  #timeoutReported = false;
  #poll: Timer | undefined;

  constructor(deps: MoveTrackerDeps, assignment: Assignment, built: BuiltPlacement) {
    this.#deps = deps;
    this.#assignment = assignment;
    this.#move = new Move(deps, assignment, built);
    this.setAssignment(assignment, built);
  }

  get closed(): RangesByRing {
    return this.#move.closed;
  }

  get isFinished(): boolean {
    return this.#move.isFinished;
  }

  /** Whether this gateway has nothing open at a previous owner. Undefined until it knows. */
  get isIdle(): boolean | undefined {
    return this.#busy && this.#busy.size === 0;
  }

  get progress(): Progress {
    const { id: follows, version, changed, settled, leader } = this.#assignment;
    const waitingFor = leader === this.#deps.id ? this.waitingFor() : undefined;
    const { address } = this.#deps;
    const closed = this.#move.hasNarrowed || this.isFinished ? this.closed : undefined;
    return { address, follows, version, changed, settled, busy: this.#busy, closed, waitingFor };
  }

  /** The last version that a registered gateway is known to have taken up. */
  versionOf(id: string): number | undefined {
    return id === this.#deps.id ? this.#assignment.version : this.#reports.get(id)?.version;
  }

  /** The gates must be given the new `closed` with their next view, before `advance`. */
  setAssignment(assignment: Assignment, built: BuiltPlacement): void {
    if (assignment.changed !== this.#move.version) {
      this.#move.stopLeading();
      this.#move = new Move(this.#deps, assignment, built);
      this.#timeoutReported = false;
    }
    if (assignment.settled >= assignment.changed) this.#move.narrow(NONE);
    this.#assignment = assignment;
    this.#busy = undefined;
    this.#leadersWaits = undefined;
    const listed = new Set(assignment.gateways.map(({ id }) => id));
    for (const id of this.#reports.keys()) if (!listed.has(id)) this.#reports.delete(id);
  }

  /** The slow way, which works between gateways that cannot reach each other: a lease says when its gateway is idle. */
  noteLeases({ records }: StoreView): void {
    for (const { id, follows, seen, idle } of records.values()) {
      if (follows === this.#assignment.id) this.#note(id, { version: seen, busy: idle ? NONE : undefined });
    }
  }

  noteProgress(id: string, progress: Progress): void {
    this.#note(id, progress);
    if (progress.changed !== this.#move.version) return;
    if (progress.closed) this.#move.narrow(progress.closed);
    if (id === this.#assignment.leader) this.#leadersWaits = progress.waitingFor;
  }

  /** A gateway that is not `serving` may have been fenced. */
  advance(leads: boolean, serving: boolean, rings: Iterable<string>): void {
    const move = this.#move;
    // A deposed leader lets its hooks end, and holds its successor up until then.
    if (!serving || (!leads && move.runningHooks.length === 0)) move.stopLeading();
    this.#busy = !leads && move.runningHooks.length > 0 ? undefined : this.#ownBusy(rings);
    const all = leads && serving && !move.isFinished ? this.#busyAnywhere() : undefined;
    if (all) move.lead(all);
    for (const ring of new Set([...this.#applied.keys(), ...move.closed.keys()])) {
      const closed = move.closed.get(ring);
      if (closed !== this.#applied.get(ring)) this.#deps.controllers.setClosed(ring, closed ?? RangeSet.EMPTY);
    }
    this.#applied = new Map(move.closed);
    this.#tellPeers(leads);
    if (leads) this.#reportTimeout();
  }

  waitingFor(): MoveWait[] {
    if (this.isFinished) return [];
    if (this.#leadersWaits) return [...this.#leadersWaits];
    const gateways = this.#awaited().map(({ id, name }): MoveWait => {
      return { name, reason: this.versionOf(id) === this.#assignment.version ? 'requests' : 'version' };
    });
    return [...gateways, ...this.#move.runningHooks].slice(0, MAX_WAITS);
  }

  close(): void {
    this.#poll?.cancel();
    this.#move.stopLeading();
  }

  #note(id: string, { version, busy }: GatewayReport): void {
    const known = this.#reports.get(id);
    if (known && version < known.version) return;
    if (known === undefined && !this.#assignment.gateways.some((gateway) => gateway.id === id)) return;
    const earlier = version === known?.version ? known.busy : undefined;
    this.#reports.set(id, { version, busy: earlier && busy ? commonTo(earlier, busy) : (busy ?? earlier) });
  }

  #ownBusy(rings: Iterable<string>): RangesByRing | undefined {
    const all = new Map<string, RangeSet>();
    for (const ring of rings) {
      const busy = this.#deps.controllers.busyOn(ring);
      if (busy === undefined) return undefined;
      if (!busy.isEmpty) all.set(ring, busy);
    }
    return all;
  }

  #busyAt(id: string): RangesByRing | undefined {
    if (id === this.#deps.id) return this.#busy;
    const report = this.#reports.get(id);
    return report?.version === this.#assignment.version ? report.busy : undefined;
  }

  #busyAnywhere(): RangesByRing | undefined {
    const all = new Map<string, RangeSet>();
    for (const { id } of this.#assignment.gateways) {
      const busy = this.#busyAt(id);
      if (busy === undefined) return undefined;
      for (const [ring, ranges] of busy) all.set(ring, ranges.union(all.get(ring) ?? RangeSet.EMPTY));
    }
    return all;
  }

  #awaited(): RegisteredGateway[] {
    return this.#assignment.gateways.filter(({ id }) => this.#busyAt(id)?.size !== 0);
  }

  /** The leader tells everybody what is closed, and the others tell the leader what they have open. */
  #tellPeers(leads: boolean): void {
    const { clock, id, send, changed } = this.#deps;
    const { version, gateways, leader } = this.#assignment;
    const ranges = leads ? this.#applied : this.#busy;
    const audience = gateways.filter((gateway) => gateway.id !== id && (leads || gateway.id === leader));
    const isNews = this.#sent?.version !== version || !isSameRanges(this.#sent.ranges, ranges);
    if (isNews && ranges && (leads || !this.isFinished)) {
      this.#sent = { version, ranges };
      for (const peer of audience) send(peer);
    }
    if (this.isFinished) return;
    this.#poll ??= clock.after(POLL_INTERVAL, () => {
      this.#poll = undefined;
      const awaited = leads ? this.#awaited() : audience;
      if (!this.isFinished) for (const peer of awaited) if (peer.id !== id) send(peer);
      changed();
    });
  }

  #reportTimeout(): void {
    const { clock, timeout, events } = this.#deps;
    if (this.isFinished || this.#timeoutReported || clock.now() < this.#move.startedAt + timeout()) return;
    const waitingFor = this.#assignment.gateways.flatMap(({ id, name }) => (this.#busyAt(id) ? [] : name));
    this.#timeoutReported = waitingFor.length > 0;
    if (!this.#timeoutReported) return;
    for (const ring of this.closed.keys()) events.emit('handoffTimeout', { ring, side: 'acquire', waitingFor });
  }
}

function commonTo(a: RangesByRing, b: RangesByRing): RangesByRing {
  const common = [...a].map(([ring, ranges]) => [ring, ranges.intersect(b.get(ring) ?? RangeSet.EMPTY)] as const);
  return new Map(common.filter(([, ranges]) => !ranges.isEmpty));
}

function isSameRanges(a: RangesByRing | undefined, b: RangesByRing | undefined): boolean {
  return a?.size === b?.size && [...(a ?? [])].every(([ring, ranges]) => b?.get(ring)?.equals(ranges));
}
