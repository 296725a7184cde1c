import { stepLoop } from '../../common/step-loop.ts';
import type { Lingering } from '../../ring/lingering.ts';
import type { RangeSet } from '../../ring/ranges.ts';
import type { Ring } from '../../ring/ring.ts';
import type { HandoffViewRecord } from '../handoff/controller.ts';
import { LingerPlanner, type LingerPlannerDeps, type NamedRings } from './planner.ts';

interface LingeringViewsDeps extends Omit<LingerPlannerDeps, 'changed'> {
  /** On a member: what its peers have said lingers at them. */
  atPeers(name: string, ring: Ring): Lingering;
}

/** A view that the node's own list gives. */
interface ProposedView {
  readonly rings: NamedRings;
  readonly records: readonly HandoffViewRecord[];
  /** Takes the view up with these rings. It is called again whenever what lingers has changed. */
  publish(rings: NamedRings): void;
}

/** On a node that goes by its own list: holds each view back until it is known what lingers on its rings. */
export class LingeringViews {
  readonly #deps: LingeringViewsDeps;
  readonly #planner: LingerPlanner;
  #proposed: ProposedView | undefined;
  #published: ProposedView | undefined;
  /** Its rings, with what this node has let linger. */
  #planned: NamedRings = new Map();
  #afterPublishing: (() => void) | undefined;
  #peersChanged = false;
  #stopped = false;
  #closed = false;
  readonly #advance = stepLoop(() => this.#closed || this.#step());

  constructor(deps: LingeringViewsDeps) {
    this.#deps = deps;
    const settings = (ring: string) => (this.#stopped ? undefined : deps.settings(ring));
    this.#planner = new LingerPlanner({ ...deps, settings, changed: () => this.#advance() });
  }

  /** Nothing lingers by this node's doing, and no view is waiting. */
  get isEmpty(): boolean {
    return this.#proposed === this.#published && [...this.#planned.values()].every(({ lingering }) => !lingering.size);
  }

  /** It is published before this returns unless a ring with `linger` changes. A later view replaces one that waits. */
  propose(view: ProposedView): void {
    this.#proposed = view;
    this.#advance();
  }

  /** Runs it as soon as no view is waiting. A later call replaces one that waits. */
  afterPublishing(run: () => void): void {
    this.#afterPublishing = run;
    this.#advance();
  }

  /** Those positions must move, in use or not. */
  disown(ring: string, ranges: RangeSet): void {
    this.#planner.disown(ring, ranges);
  }

  /** `atPeers` may differ. */
  peersChanged(): void {
    this.#peersChanged = true;
    this.#advance();
  }

  /** What lingers moves now, and nothing lingers from now on. */
  stop(): void {
    this.#stopped = true;
    this.#planner.isDue = true;
    this.#advance();
  }

  close(): void {
    this.#closed = true;
    this.#planner.setRings(undefined);
  }

  #step(): void {
    const proposed = this.#proposed;
    const isNew = proposed !== this.#published;
    const planned = proposed && (isNew || this.#planner.isDue) && this.#planner.plan(proposed.rings, proposed.records);
    const differs = planned && (isNew || [...planned].some(([name, ring]) => ring !== this.#planned.get(name)));
    if (planned) [this.#published, this.#planned] = [proposed, planned];
    const mustPublish = differs || this.#peersChanged;
    this.#peersChanged = false;
    if (mustPublish) this.#published?.publish(this.#withPeers(this.#planned));
    // Only now, as it ends the surveys: the gates must have the new rings before they stop holding.
    if (planned) this.#planner.setRings(planned);

    const run = this.#afterPublishing;
    if (run === undefined || this.#proposed !== this.#published) return;
    this.#afterPublishing = undefined;
    run();
  }

  #withPeers(rings: NamedRings): NamedRings {
    return new Map(
      Array.from(rings, ([name, ring]) => {
        const atPeers = this.#deps
          .atPeers(name, ring)
          .filter((at, { member }) => member.name !== ring.ownerAt(at)?.name);
        return [name, ring.withLingering(ring.lingering.concat(atPeers.groups))];
      }),
    );
  }
}
