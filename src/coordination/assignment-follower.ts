import { isDeepStrictEqual } from 'node:util';
import type { Clock } from '../common/clock.ts';
import { messageOf, SetupError } from '../common/errors.ts';
import { diffMembers, hasChanges } from '../membership/source.ts';
import { type AssignedPlacement, type Assignment, isLater } from './assignment.ts';
import type { GatewayList, GatewaySettings } from './gateway-settings.ts';
import { otherClusterReason } from './other-cluster.ts';
import { type BuiltPlacement, buildPlacement } from './placement.ts';
import type { StoreSnapshot } from './store.ts';
import { StoreView } from './store-view.ts';

/** An assignment that a gateway has taken up. */
export interface HeldAssignment {
  readonly assignment: Assignment;
  readonly built: BuiltPlacement;
}

interface AssignmentFollowerDeps {
  readonly clock: Clock;
  /** Of the leases of other gateways. Undefined where the store can have none. */
  readonly ttl: number | undefined;
  /** The store's. */
  readonly description: string;
}

/** By then the leases of gateways that had just ended are gone. */
const LAPSE_SLACK = 1000;

/** Decides which assignment a gateway acts on: the latest of its own cluster, from the store or from a peer. */
export class AssignmentFollower {
  view: StoreView | undefined;
  held: HeldAssignment | undefined;
  /** The store has lost versions that it once showed. */
  isStoreBehind = false;
  /** Why the store's assignment is not taken up. */
  refusal: string | undefined;
  /** The rings of this gateway's own last write, which spare building them again. */
  planned: BuiltPlacement | undefined;
  readonly #deps: AssignmentFollowerDeps;
  #snapshot: StoreSnapshot | undefined;
  #relayed: Assignment | undefined;
  /** The latest version of the held assignment that the store has shown. */
  #stored = 0;
  /** When the gateway should give up on the present refusal, unless it has served. */
  #giveUpAt: number | undefined;

  constructor(deps: AssignmentFollowerDeps) {
    this.#deps = deps;
  }

  /** The refusal as an error, once waiting will not help. */
  get error(): SetupError | undefined {
    const isFinal = this.#giveUpAt !== undefined && this.#deps.clock.now() >= this.#giveUpAt;
    return isFinal ? new SetupError(this.refusal) : undefined;
  }

  fromStore(snapshot: StoreSnapshot): void {
    this.#snapshot = snapshot;
  }

  fromPeer(assignment: Assignment): void {
    this.#relayed = assignment;
  }

  /** Reads what has come. Without a list the gateway cannot tell whose assignment it is. */
  update(settings: GatewaySettings, list: GatewayList | undefined): void {
    if (this.#snapshot) this.view = new StoreView(this.#snapshot, this.view);
    const { view } = this;
    const relayed = this.#relayed;
    this.#snapshot = this.#relayed = undefined;
    if (view === undefined) return;
    const { description, ttl } = this.#deps;
    const stored = view.assignment;
    try {
      if (view.unreadable !== undefined) throw new Error(view.unreadable);
      const reason = stored && stored.id !== this.held?.assignment.id && this.#takeFirst(stored, view, settings, list);
      if (reason) {
        this.#refuse(`another cluster uses ${description}: ${reason}`, ttl === undefined ? 0 : ttl + LAPSE_SLACK);
        return;
      }
      this.#takeIfLater(stored);
      this.#takeIfLater(relayed);
    } catch (error) {
      this.#refuse(`the assignment in ${description} cannot be read, and is left as it is: ${messageOf(error)}`, 0);
      return;
    }
    this.refusal = this.#giveUpAt = undefined;
    this.#stored = Math.max(this.#stored, stored?.version ?? 0);
    this.isStoreBehind = (stored?.version ?? 0) < this.#stored;
  }

  /** Gives up what is held for an assignment with another id. Returns the reason if that is another cluster's. */
  #takeFirst(
    stored: Assignment,
    view: StoreView,
    settings: GatewaySettings,
    list: GatewayList | undefined,
  ): string | undefined {
    const reason = list && otherClusterReason(stored, view, settings, list);
    this.held = undefined;
    this.#stored = 0;
    if (list && reason === undefined) this.held = { assignment: stored, built: this.#build(stored) };
    return reason;
  }

  #takeIfLater(assignment: Assignment | undefined): void {
    const { held } = this;
    if (held === undefined || assignment?.id !== held.assignment.id || !isLater(assignment, held.assignment)) return;
    const isSame =
      hasSamePlacement(assignment, held.assignment) && isDeepStrictEqual(assignment.silent, held.assignment.silent);
    const built = isSame ? held.built : this.#build(assignment);
    this.held = { assignment, built };
  }

  #build(assignment: Assignment): BuiltPlacement {
    const { held, planned } = this;
    const { previous } = assignment;
    this.planned = undefined;
    const wasHeld = held && previous && hasSamePlacement(previous, held.assignment);
    const before = wasHeld ? held.built : previous && buildPlacement(previous, held?.built);
    const { rings, epochs } = buildPlacement(assignment, planned ?? held?.built ?? before);
    return { rings, epochs, previous: before && { rings: before.rings, epochs: before.epochs } };
  }

  #refuse(refusal: string, patience: number): void {
    if (refusal !== this.refusal) this.#giveUpAt = this.#deps.clock.now() + patience;
    this.refusal = refusal;
  }
}

function hasSamePlacement(a: AssignedPlacement, b: AssignedPlacement): boolean {
  const isSame = isDeepStrictEqual([a.rings, a.epochs, a.lingering], [b.rings, b.epochs, b.lingering]);
  return isSame && !hasChanges(diffMembers(a.members, b.members));
}
