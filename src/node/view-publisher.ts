import { systemClock as clock } from '../common/clock.ts';
import type { Emitter } from '../common/emitter.ts';
import type { Config } from '../config/types.ts';
import type { AssignedView } from '../coordination/assigned-view.ts';
import { buildRings, ringSettingsOf } from '../membership/build-rings.ts';
import type { MemberRecord } from '../membership/source.ts';
import type { CoordinatedMove, HandoffView, HandoffViewRecord } from '../ownership/handoff/controller.ts';
import type { ControllerRegistry } from '../ownership/handoff/controller-registry.ts';
import { LingeringViews } from '../ownership/linger/lingering-views.ts';
import type { ClusterEvents } from '../telemetry/cluster-events.ts';
import { AnswerChecks } from './answer-checks.ts';
import type { ClusterMembership } from './cluster-membership.ts';
import { emitViewChanges } from './cluster-view.ts';
import type { Role } from './from-config.ts';
import type { ClusterView, DataPlaneHandle } from './plane-handles.ts';
import { SessionMembers } from './session-members.ts';

interface ViewPublisherDeps {
  readonly config: Config;
  readonly name: string | undefined;
  readonly planes: ReadonlySet<DataPlaneHandle>;
  readonly handoffControllers: ControllerRegistry;
  readonly membership: ClusterMembership;
  readonly events: Emitter<ClusterEvents>;
}

type ViewContents = Omit<ClusterView, 'generation'>;

/** Makes each view of the cluster, from the node's own list or from an assignment, and gives it to all who act on it. */
export class ViewPublisher {
  view: ClusterView | undefined;
  /** The latest list that gave rings. `view` has an earlier one while the gates are asked which keys are in use. */
  listed: readonly MemberRecord[] | undefined;
  /** Not used by a coordinated gateway, whose leader decides what lingers. */
  readonly lingering: LingeringViews;
  /** Of the members at which keys linger. */
  readonly answers: AnswerChecks;
  readonly sessionMembers: SessionMembers;
  readonly #deps: ViewPublisherDeps;
  readonly #departedAnswers: AnswerChecks;
  /** The etcd revision of `listed`. The membership's own is newer if a later list gave no ring. */
  #revision: number | undefined;
  #handoffRecords: readonly MemberRecord[] | undefined;

  constructor(deps: ViewPublisherDeps, role: Role) {
    const { handoffControllers, events } = deps;
    this.#deps = deps;
    this.answers = new AnswerChecks(role, () => deps.config);
    this.#departedAnswers = new AnswerChecks(role, () => deps.config);
    this.sessionMembers = new SessionMembers(this.#departedAnswers, () => {
      for (const plane of deps.planes) plane.setSessionMembers(this.sessionMembers.all);
    });
    this.lingering = new LingeringViews({
      ...{ clock, events, answers: this.answers, surveyor: handoffControllers.surveyor },
      self: () => deps.name,
      settings: (ring) => deps.config.rings[ring]?.linger,
      atPeers: (name, ring) => handoffControllers.lingeringAtPeers(name, ring),
    });
  }

  /** `records` is the membership's latest list, or the one that stands. Throws if it gives no ring. */
  publishList(config: Config, records: readonly MemberRecord[]): void {
    const { membership } = this.#deps;
    const settings = ringSettingsOf(config.rings);
    const placed = buildRings(settings, records, this.view?.rings);
    if (records === membership.records) this.#revision = membership.revision;
    this.listed = records;
    const handoff = { records: membership.forHandoff(records), revision: this.#revision };
    const publish = (rings: ViewContents['rings']) => this.#publish({ records, settings, rings }, handoff);
    this.lingering.propose({ rings: placed, records: handoff.records, publish });
  }

  /** Leaves out the rings that only other gateways' configs have. */
  publishAssigned(config: Config, { records, handoffRecords, settings, rings, moves }: AssignedView): void {
    const isOwn = ([name]: readonly [string, unknown]): boolean => Object.hasOwn(config.rings, name);
    const own = {
      settings: Object.fromEntries(Object.entries(settings).filter(isOwn)),
      rings: new Map([...rings].filter(isOwn)),
    };
    this.listed = records;
    this.#publish({ records, ...own }, { records: handoffRecords }, moves);
  }

  /** Call when the routes may differ. */
  updateSessionMembers(): void {
    const hasSessions = this.#deps.config.routes.some(({ session }) => session !== undefined);
    this.sessionMembers.setList(hasSessions ? this.#handoffRecords : undefined);
  }

  close(): void {
    for (const part of [this.lingering, this.answers, this.#departedAnswers]) part.close();
  }

  #publish(
    contents: ViewContents,
    handoff: Pick<HandoffView, 'revision'> & { readonly records: readonly (MemberRecord & HandoffViewRecord)[] },
    moves?: ReadonlyMap<string, CoordinatedMove>,
  ): void {
    const { planes, handoffControllers, events } = this.#deps;
    const last = this.view;
    const view = { ...contents, generation: (last?.generation ?? 0) + 1 };
    this.view = view;
    this.#handoffRecords = handoff.records;
    this.updateSessionMembers();
    // The planes first: a gate must have a generation's ring before any command of that generation.
    for (const plane of planes) plane.setView(view);
    handoffControllers.setView(view.rings, { ...handoff, generation: view.generation }, moves);
    emitViewChanges(events, view, last);
  }
}
