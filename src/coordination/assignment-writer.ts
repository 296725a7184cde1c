import { isDeepStrictEqual } from 'node:util';
import type { Clock, Timer } from '../common/clock.ts';
import { messageOf } from '../common/errors.ts';
import { whenChanged } from '../common/when-changed.ts';
import type { OutageMode } from '../outage/outage-mode.ts';
import { type Assignment, RESTORE_JUMP, type RegisteredGateway } from './assignment.ts';
import type { GatewaySettings } from './gateway-settings.ts';
import { entryOf, nextGateways, reachesNoMember, successorOf, withLastRemoval } from './leader.ts';
import { type PlacementInputs, PlacementPlanner, type PlacementPlannerDeps } from './placement-planner.ts';
import { encodeAssignment, type LeaseRecord } from './records.ts';
import type { Store } from './store.ts';
import type { StoreView } from './store-view.ts';

interface AssignmentWriterDeps extends PlacementPlannerDeps {
  readonly store: Store;
  readonly clock: Clock;
  readonly outage: OutageMode;
  /** `step` may have more to do. */
  changed(): void;
}

/** All that decides a gateway's next write. */
export interface WriterInputs extends PlacementInputs {
  /** The store has lost what it had, or gone back to a backup. */
  readonly isStoreBehind: boolean;
  readonly isMoveFinished: boolean;
  /** `resigned`: it begins no move, and takes nobody off the list. `left`: it has stopped serving too. */
  readonly phase: 'running' | 'resigned' | 'left';
}

/** Before a write that has not shown in the store is made again. */
const RETRY = 300;
/** The oldest gateway takes the lead at once, and each of the next few waits this much longer. */
const ELECTION_STEP = 100;
const MOST_STEPS = 4;
/** A gateway whose own list would move keys lets the others go first. */
const OTHER_LIST_DELAY = 500;

/** Makes a gateway's writes of the assignment. Each is conditional, so a leader that has been deposed writes nothing. */
export class AssignmentWriter {
  /** Of the last write, if it failed. */
  error: unknown;
  readonly #deps: AssignmentWriterDeps;
  readonly #planner: PlacementPlanner;
  #last: { readonly over: string | undefined; readonly retryAt: number } | undefined;
  /** Every step needs it, and its arguments seldom change. */
  readonly #sign = whenChanged((keyring: GatewaySettings['keyring'], id: string) => keyring.sign(id));
  #writing = false;
  #vacantSince: number | undefined;
  #timer: Timer | undefined;
  #closed = false;

  constructor(deps: AssignmentWriterDeps) {
    this.#deps = deps;
    this.#planner = new PlacementPlanner(deps);
  }

  get problem(): string | undefined {
    return this.error === undefined ? this.#planner.problem : `cannot write the assignment: ${messageOf(this.error)}`;
  }

  step(inputs: WriterInputs): void {
    const { token } = inputs.view;
    if (this.#writing || this.#closed) return;
    if (this.#last && this.#last.over === token && this.#isEarly(this.#last.retryAt)) return;
    const next = this.#next(inputs);
    if (next === undefined) this.error = undefined;
    else void this.#write(withLastRemoval(next, inputs.view.assignment), token);
  }

  close(): void {
    this.#closed = true;
    this.#timer?.cancel();
  }

  #next(inputs: WriterInputs): Assignment | undefined {
    const { id } = this.#deps;
    const { view, held, phase } = inputs;
    const current = view.assignment;
    const own = view.records.get(id);
    if (inputs.isStoreBehind && held) {
      const { assignment } = held;
      return own && phase === 'running' ? { ...assignment, version: assignment.version + RESTORE_JUMP } : undefined;
    }
    if (current === undefined) return own && phase === 'running' ? this.#first(inputs, own) : undefined;
    // A peer may have passed on a version that the watch has yet to bring.
    if (current.id !== held?.assignment.id || current.version !== held.assignment.version) return undefined;
    const next = { ...current, version: current.version + 1 };
    if (inputs.isMoveFinished) Object.assign(next, { settled: current.changed, previous: undefined });
    if (phase !== 'running') return this.#stepDown(inputs, current, next);
    if (!this.#mayLead(inputs, current) || own === undefined) return undefined;
    // A leader that reaches no member would take every key away from gateways that do.
    const successor = reachesNoMember(inputs.list) && this.#successor(inputs, current);
    if (successor && !successor.reachesNoMember && current.leader === id) return { ...next, leader: successor.id };
    const gateways = this.#gateways(current, view);
    if (!gateways.some((gateway) => gateway.id === id)) return undefined;
    const { cluster, keyring } = inputs.settings;
    const led = {
      ...next,
      leader: id,
      gateways,
      cluster: current.cluster ?? cluster,
      proof: this.#sign(keyring, current.id),
    };
    const placed = this.#planner.place(inputs, led);
    if (placed) return placed;
    const isSame = current.leader === id && led.cluster === current.cluster && led.proof === current.proof;
    if (!(isSame && isDeepStrictEqual(gateways, current.gateways))) return led;
    return led.settled > current.settled ? { ...led, version: current.version } : undefined;
  }

  #stepDown(inputs: WriterInputs, current: Assignment, next: Assignment): Assignment | undefined {
    const { id } = this.#deps;
    const hasLeft = inputs.phase === 'left';
    const gateways = current.gateways.flatMap((gateway) =>
      gateway.id !== id ? gateway : hasLeft ? [] : { ...gateway, resigned: true },
    );
    if (current.leader !== id) return gateways.length < current.gateways.length ? { ...next, gateways } : undefined;
    const leader = this.#successor(inputs, current)?.id;
    // A successor would repeat hooks, and is worth that only to take a lost gateway off the list, which this one may not.
    const keepsHooks = current.previous !== undefined && gateways.every((gateway) => inputs.view.hasLease(gateway));
    const isNeeded = !hasLeft && !inputs.isMoveFinished && (leader === undefined || keepsHooks);
    return isNeeded ? undefined : { ...next, gateways, leader };
  }

  #successor({ view, settings }: WriterInputs, { gateways }: Assignment): LeaseRecord | undefined {
    const { id, contact } = this.#deps;
    const reachable = gateways.filter(
      (gateway) => gateway.id !== id && !gateway.resigned && !contact.isFailing(gateway.id),
    );
    return successorOf(reachable, view, settings);
  }

  #first(inputs: WriterInputs, own: LeaseRecord): Assignment | undefined {
    const { clock, id } = this.#deps;
    // A gateway that still has an assignment is about to write it back.
    if ([...inputs.view.records.values()].some(({ follows }) => follows !== '')) return undefined;
    const counts = { epochBase: Math.floor(clock.wall()), version: 1, changed: 0, settled: 0, lastRemoval: 0 };
    const nothing = { members: [], silent: [], rings: {}, epochs: {}, previous: undefined };
    const { cluster, keyring } = inputs.settings;
    const assignmentId = `${id}.${own.serial}`;
    const first = {
      id: assignmentId,
      cluster,
      proof: keyring.sign(assignmentId),
      ...counts,
      leader: id,
      gateways: [entryOf(own, 1)],
      ...nothing,
    };
    return this.#planner.place(inputs, first);
  }

  #mayLead({ view, list }: WriterInputs, current: Assignment): boolean {
    const { clock, id } = this.#deps;
    const leased = current.gateways.filter((gateway) => view.hasLease(gateway));
    if (current.leader === id || leased.some((gateway) => gateway.id === current.leader)) {
      this.#vacantSince = undefined;
      return current.leader === id;
    }
    this.#vacantSince ??= clock.now();
    // The oldest is known to the most gateways, and so can take any of them off the list soonest.
    const rank = leased.findIndex((gateway) => gateway.id === id);
    const steps = Math.min(rank < 0 ? leased.length : rank, MOST_STEPS);
    const mayDefer = view.records.size > 1 && !this.#planner.hasList(current, list);
    return !this.#isEarly(this.#vacantSince + steps * ELECTION_STEP + (mayDefer ? OTHER_LIST_DELAY : 0));
  }

  #gateways(current: Assignment, view: StoreView): RegisteredGateway[] {
    const { outage } = this.#deps;
    const stopped = outage.removable();
    const gateways = nextGateways(current, view, new Set(stopped.map(({ id }) => id)));
    for (const peer of stopped) if (!gateways.some(({ id }) => id === peer.id)) outage.willRemove(peer);
    return gateways.map((gateway) => ({ ...gateway, resigned: gateway.resigned || outage.hasResigned(gateway.id) }));
  }

  async #write(next: Assignment, over: string | undefined): Promise<void> {
    const { store, clock, changed } = this.#deps;
    this.#writing = true;
    try {
      await store.write(encodeAssignment(next), over);
      this.error = undefined;
    } catch (error) {
      this.error = error;
    }
    this.#writing = false;
    this.#last = { over, retryAt: clock.now() + RETRY };
    if (!this.#closed) changed();
  }

  /** If so, `changed` is called at that time. */
  #isEarly(time: number): boolean {
    const { clock, changed } = this.#deps;
    if (clock.now() >= time) return false;
    this.#timer?.cancel();
    this.#timer = clock.after(time - clock.now() + 1, changed);
    return true;
  }
}
