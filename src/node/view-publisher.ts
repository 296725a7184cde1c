import type { Emitter } from '../common/emitter.ts';
import type { Config } from '../config/types.ts';
import type { AssignedView } from '../coordination/assigned-view.ts';
import { buildRings, ringSettingsOf } from '../membership/build-rings.ts';
import type { MemberRecord } from '../membership/source.ts';
import type { CoordinatedMove, HandoffView } from '../ownership/handoff/controller.ts';
import type { ControllerRegistry } from '../ownership/handoff/controller-registry.ts';
import type { ClusterEvents } from '../telemetry/cluster-events.ts';
import type { ClusterMembership } from './cluster-membership.ts';
import { emitViewChanges } from './cluster-view.ts';
import type { ClusterView, DataPlaneHandle } from './plane-handles.ts';

interface ViewPublisherDeps {
  readonly planes: ReadonlySet<DataPlaneHandle>;
  readonly handoffControllers: ControllerRegistry;
  readonly membership: ClusterMembership;
  readonly events: Emitter<ClusterEvents>;
}

type ViewContents = Omit<ClusterView, 'generation'>;

/** Makes each view of the cluster, from the node's own list or from an assignment, and gives it to all who act on it. */
export class ViewPublisher {
  view: ClusterView | undefined;
  readonly #deps: ViewPublisherDeps;
  /** The etcd revision of the list in `view`. The membership's own is newer if a later list gave no ring. */
  #revision: number | undefined;

  constructor(deps: ViewPublisherDeps) {
    this.#deps = deps;
  }

  /** `records` is the membership's latest list, or the one that stands. Throws if it gives no ring. */
  publishList({ rings }: Config, records: readonly MemberRecord[]): void {
    const { membership } = this.#deps;
    const settings = ringSettingsOf(rings);
    const contents = { records, settings, rings: buildRings(settings, records, this.view?.rings) };
    if (records === membership.records) this.#revision = membership.revision;
    this.#publish(contents, { records: membership.forHandoff(records), revision: this.#revision });
  }

  /** Leaves out the rings that only other gateways' configs have. */
  publishAssigned(config: Config, { records, handoffRecords, settings, rings, moves }: AssignedView): void {
    const isOwn = ([name]: readonly [string, unknown]): boolean => Object.hasOwn(config.rings, name);
    const own = {
      settings: Object.fromEntries(Object.entries(settings).filter(isOwn)),
      rings: new Map([...rings].filter(isOwn)),
    };
    this.#publish({ records, ...own }, { records: handoffRecords }, moves);
  }

  #publish(
    contents: ViewContents,
    handoff: Pick<HandoffView, 'records' | 'revision'>,
    moves?: ReadonlyMap<string, CoordinatedMove>,
  ): void {
    const { planes, handoffControllers, events } = this.#deps;
    const last = this.view;
    const view = { ...contents, generation: (last?.generation ?? 0) + 1 };
    this.view = view;
    // The planes first: a gate must have a generation's ring before any command of that generation.
    for (const plane of planes) plane.setView(view);
    handoffControllers.setView(view.rings, { ...handoff, generation: view.generation }, moves);
    emitViewChanges(events, view, last);
  }
}
