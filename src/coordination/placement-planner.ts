import { isDeepStrictEqual } from 'node:util';
import { messageOf } from '../common/errors.ts';
import { whenChanged } from '../common/when-changed.ts';
import type { RingSettingsByName } from '../membership/build-rings.ts';
import type { OutageMode } from '../outage/outage-mode.ts';
import type { Assignment } from './assignment.ts';
import type { HeldAssignment } from './assignment-follower.ts';
import type { GatewayList, GatewaySettings } from './gateway-settings.ts';
import { agreedRings, isSameList, withPlacement } from './leader.ts';
import type { PeerContact } from './peer-contact.ts';
import type { BuiltPlacement } from './placement.ts';
import { encodeAssignment, MAX_ASSIGNMENT_BYTES } from './records.ts';
import type { SharedLingering } from './shared-lingering.ts';
import type { StoreView } from './store-view.ts';

/** `id` is this gateway's. */
export interface PlacementPlannerDeps {
  readonly id: string;
  readonly outage: Pick<OutageMode, 'hasStore'>;
  readonly contact: PeerContact;
  readonly lingering: SharedLingering;
  /** These are the rings of the next write. */
  onPlanned(built: BuiltPlacement): void;
}

/** All that decides the next placement. */
export interface PlacementInputs {
  readonly view: StoreView;
  /** What this gateway has taken up. */
  readonly held: HeldAssignment | undefined;
  readonly settings: GatewaySettings;
  readonly list: GatewayList;
}

interface WantedPlacement {
  readonly list: GatewayList;
  readonly rings: RingSettingsByName;
}

/** Decides for the leader when the members, the rings or what lingers on them change. */
export class PlacementPlanner {
  readonly #deps: PlacementPlannerDeps;
  /** Every step needs it, and its arguments seldom change. */
  readonly #hasList = whenChanged((members: GatewayList['members'], silent: GatewayList['silent'], list: GatewayList) =>
    isSameList({ members, silent }, list),
  );
  /** A list and settings that give no assignment, and why. */
  #refused: (WantedPlacement & { readonly problem: string }) | undefined;
  /** The same object for as long as it is equal, so that rings are not built again at each step of a survey. */
  #agreed: RingSettingsByName = {};

  constructor(deps: PlacementPlannerDeps) {
    this.#deps = deps;
  }

  get problem(): string | undefined {
    return this.#refused?.problem;
  }

  hasList({ members, silent }: Assignment, list: GatewayList): boolean {
    return this.#hasList(members, silent, list);
  }

  /** `next` with the leader's list and the agreed rings. Undefined if it has them, or must not take them yet. */
  place(inputs: PlacementInputs, next: Assignment): Assignment | undefined {
    const { id, contact, lingering, outage } = this.#deps;
    const { view, held, settings, list } = inputs;
    const others = next.gateways.filter((gateway) => gateway.id !== id);
    // Keys that moved would be held until that gateway is fenced, and are better served where they are.
    if (others.some((gateway) => !view.hasLease(gateway) && !contact.isInTouch(gateway.id))) return undefined;
    // A new leader can finish the hooks of one move only.
    if (settings.hasHooks && next.settled < next.changed) return undefined;
    const configs = others.map((gateway) => view.records.get(gateway.id)?.rings ?? next.rings);
    const agreed = agreedRings(next.rings, [settings.rings, ...configs]);
    if (!isDeepStrictEqual(agreed, this.#agreed)) this.#agreed = agreed;
    const rings = this.#agreed;
    if (this.#refused?.list !== list || this.#refused.rings !== rings) this.#refused = undefined;
    const isSame = this.#refused !== undefined || (this.hasList(next, list) && isDeepStrictEqual(rings, next.rings));
    if (isSame && !lingering.isDue) return undefined;
    // A survey holds requests, which is of no use while nothing can be written. One who takes the lead does that first.
    const mayLinger = held !== undefined && (settings.linger.size > 0 || next.lingering !== undefined);
    if (mayLinger && !(outage.hasStore && held.assignment.leader === id)) return undefined;
    try {
      return this.#placed(inputs, next, isSame ? undefined : { list, rings });
    } catch (error) {
      this.#refused = { list, rings, problem: `the new list gives no assignment: ${messageOf(error)}` };
      lingering.keepRings();
      return undefined;
    }
  }

  /** Throws if there can be no such assignment. Without `wanted`, only what lingers may differ from `next`. */
  #placed({ held, settings }: PlacementInputs, next: Assignment, wanted?: WantedPlacement): Assignment | undefined {
    const { lingering, onPlanned } = this.#deps;
    const { list, rings } = wanted ?? { list: next, rings: next.rings };
    const planned = lingering.isInUse ? lingering.plan(list, rings) : undefined;
    if (lingering.isInUse && planned === undefined) return undefined;
    if (!wanted && [...(planned ?? [])].every(([name, ring]) => ring === held?.built.rings.get(name))) {
      lingering.keepRings();
      return undefined;
    }
    let bytes = 0;
    // A change goes ahead even if there is no room for what would linger.
    for (const ringsToTry of new Set([planned, undefined])) {
      const { assignment, built } = withPlacement(next, held?.built, list, rings, settings.hasHooks, ringsToTry);
      bytes = Buffer.byteLength(encodeAssignment(assignment));
      if (bytes > MAX_ASSIGNMENT_BYTES) continue;
      onPlanned(built);
      return assignment;
    }
    throw new Error(`it would take ${bytes} bytes, and may take ${MAX_ASSIGNMENT_BYTES}: use fewer members or labels`);
  }
}
