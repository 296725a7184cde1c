import { whenChanged } from '../common/when-changed.ts';
import type { LingerConfig } from '../config/blocks/rings-and-routes.ts';
import { buildRings, type RingSettingsByName } from '../membership/build-rings.ts';
import type { NodeNetwork } from '../outage/network.ts';
import { LingerPlanner, type LingerPlannerDeps, type NamedRings } from '../ownership/linger/planner.ts';
import type { Surveyor } from '../ownership/linger/survey.ts';
import type { RangeSet } from '../ring/ranges.ts';
import { handoffRecordsOf, ringNamed } from './assignment.ts';
import type { AssignmentFollower, HeldAssignment } from './assignment-follower.ts';
import type { GatewayList, GatewaySettings } from './gateway-settings.ts';
import { LingerExchange } from './linger-exchange.ts';
import { LINGERING_FORMAT } from './records.ts';

interface SharedLingeringDeps extends Pick<LingerPlannerDeps, 'clock' | 'answers' | 'events' | 'changed'> {
  readonly network: NodeNetwork;
  /** Of this gateway's own gates. */
  readonly gates: Surveyor;
  readonly follower: Pick<AssignmentFollower, 'view'>;
  settings(): GatewaySettings;
}

/** Lingering among coordinated gateways. The leader surveys them all, and writes what lingers into the assignment. */
export class SharedLingering {
  readonly #deps: SharedLingeringDeps;
  readonly #exchange: LingerExchange;
  readonly #planner: LingerPlanner;
  readonly #build = whenChanged(buildRings);
  #held: HeldAssignment | undefined;
  /** The rings in force, while this gateway leads. */
  #led: NamedRings | undefined;

  constructor(deps: SharedLingeringDeps) {
    this.#deps = deps;
    this.#exchange = new LingerExchange({
      ...deps,
      assignment: () => this.#held?.assignment,
      onDisowned: (ring, ranges) => this.#planner.disown(ring, ranges),
    });
    const settings = (ring: string) => this.#settingsOf(ring);
    this.#planner = new LingerPlanner({ ...deps, self: () => undefined, surveyor: this.#exchange, settings });
  }

  /** The leader should call `plan` even if its list and its rings are those of the assignment. */
  get isDue(): boolean {
    return this.#planner.isDue;
  }

  /** Whether the next assignment has to go through `plan`. */
  get isInUse(): boolean {
    return this.#led !== undefined && this.#planner.concerns(this.#led);
  }

  /** Call at each step, once the gates have `held`. Without an assignment it stops. */
  update(held: HeldAssignment | undefined, leads: boolean): void {
    const last = this.#held;
    this.#held = held;
    if (held?.built !== last?.built || held?.assignment.leader !== last?.assignment.leader)
      this.#exchange.endAnswered();
    const led = leads ? held?.built.rings : undefined;
    if (led !== this.#led) this.#planner.setRings(led);
    this.#led = led;
  }

  /** The rings for that list, with what is to linger on them. Undefined while a survey is under way. */
  plan(list: GatewayList, rings: RingSettingsByName): NamedRings | undefined {
    return this.#planner.plan(this.#build(rings, list.members, this.#led), handoffRecordsOf(list));
  }

  /** Call if a plan needs no write. */
  keepRings(): void {
    this.#planner.setRings(this.#led);
  }

  /** Their member has told one of this gateway's gates that those positions are not its own. */
  disown(ring: string, ranges: RangeSet): void {
    this.#exchange.disown(ring, ranges);
  }

  #settingsOf(ring: string): LingerConfig | undefined {
    const { settings, follower } = this.#deps;
    const linger = settings().linger.get(ring);
    const { gateways = [], rings = {} } = this.#held?.assignment ?? {};
    if (linger === undefined || ringNamed(rings, ring)?.ownership !== 'exclusive') return undefined;
    // A gateway of an earlier release could not read the assignment, and would stop serving.
    const leases = gateways.flatMap(({ id }) => follower.view?.records.get(id) ?? []);
    return leases.every(({ reads = 0 }) => reads >= LINGERING_FORMAT) ? linger : undefined;
  }
}
