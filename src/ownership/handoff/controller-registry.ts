import { randomUUID } from 'node:crypto';
import type { Clock } from '../../common/clock.ts';
import type { Emitter } from '../../common/emitter.ts';
import type { Config } from '../../config/types.ts';
import { Lingering } from '../../ring/lingering.ts';
import type { Member } from '../../ring/member.ts';
import { RangeSet } from '../../ring/ranges.ts';
import type { Ring } from '../../ring/ring.ts';
import type { GatedPlane, GateReport } from '../gate/commands.ts';
import { GateSurveyor } from '../linger/gate-surveyor.ts';
import type { CoordinatedMove, GateHandle, HandoffEvents, HandoffView, LingerListener } from './controller.ts';
import { type CoordinatedMoves, GatewayHandoffController } from './gateway-controller.ts';
import type { Hooks } from './hooks.ts';
import { MemberHandoffController } from './member-controller.ts';
import { type HandoffAsk, type HandoffNetwork, type HandoffReply, idleReply } from './messages.ts';
import type { Holding } from './reconciler.ts';
import type { ServiceHook } from './service-hooks.ts';

const HANDOFF_EVENTS = ['gained', 'lost', 'handoff', 'handoffTimeout', 'hookFailed'] as const;

interface ControllerEntry {
  readonly controller: MemberHandoffController | GatewayHandoffController;
  readonly gates: Map<GatedPlane, GateHandle>;
}

interface ControllerRegistryDeps {
  readonly clock: Clock;
  readonly events: Pick<Emitter<HandoffEvents>, 'emit'>;
  readonly network: HandoffNetwork;
  /** On a coordinated gateway. */
  readonly coordinated?: CoordinatedMoves | undefined;
  readonly linger?: LingerListener | undefined;
}

type HandoffSettings = Pick<Config, 'rings' | 'handoff' | 'membership'>;

/** A member has hooks of its `own`. A gateway calls those of its `services`. */
export interface NodeHooks {
  readonly own?: Hooks | undefined;
  readonly services?: ServiceHook | undefined;
}

/** A node's controllers: one for each exclusive ring, attached to that ring's gate in every data plane. */
export class ControllerRegistry {
  readonly surveyor: GateSurveyor;
  readonly #byRing = new Map<string, ControllerEntry>();
  readonly #planes = new Set<GatedPlane>();
  readonly #instance = randomUUID();
  readonly #deps: ControllerRegistryDeps;
  #leaseValidUntil: number | undefined;

  constructor(deps: ControllerRegistryDeps) {
    this.#deps = deps;
    this.surveyor = new GateSurveyor(deps.clock);
  }

  /** The planes must have this config already. */
  configure({ rings, handoff, membership }: HandoffSettings, self: Member | undefined, hooks: NodeHooks): void {
    const { clock, events, network, coordinated, linger } = this.#deps;
    const { hooks: _, ...options } = handoff;
    const exclusive = Object.keys(rings).filter((name) => rings[name]?.ownership === 'exclusive');
    for (const [name, { controller }] of this.#byRing) {
      if (!exclusive.includes(name)) {
        this.#byRing.delete(name);
        controller.close();
      } else if (controller instanceof MemberHandoffController) controller.configure(options, hooks.own);
      else controller.configure(options, hooks.services);
    }
    for (const ring of exclusive.filter((name) => !this.#byRing.has(name))) {
      const common = { ring, clock, options, mayLinger: rings[ring]?.linger !== undefined };
      const peers = { network, random: Math.random, fenced: membership.etcd !== undefined, hooks: hooks.own, linger };
      const controller = self
        ? new MemberHandoffController({ ...common, ...peers, self: { ...self, instance: this.#instance } })
        : new GatewayHandoffController({ ...common, hook: hooks.services, coordinated });
      for (const event of HANDOFF_EVENTS) controller.on(event, (payload) => events.emit(event, payload));
      const entry = { controller, gates: new Map() };
      this.#byRing.set(ring, entry);
      for (const plane of this.#planes) attachGate(ring, entry, plane);
    }
  }

  /** The plane must have the config and the latest view. */
  attach(plane: GatedPlane): void {
    this.#planes.add(plane);
    this.surveyor.attach(plane);
    for (const [ring, entry] of this.#byRing) attachGate(ring, entry, plane);
  }

  detach(plane: GatedPlane): void {
    this.#planes.delete(plane);
    this.surveyor.detach(plane);
    for (const { gates } of this.#byRing.values()) {
      gates.get(plane)?.detach();
      gates.delete(plane);
    }
  }

  report(plane: GatedPlane, ring: string, report: GateReport): void {
    this.#byRing.get(ring)?.gates.get(plane)?.report(report);
    this.surveyor.report(plane, report);
    if (report.disowned) this.#deps.linger?.onDisowned(ring, RangeSet.ofEach(report.disowned));
  }

  /** The planes must have this view already. */
  setView(
    rings: ReadonlyMap<string, Ring>,
    view: Omit<HandoffView, 'ring' | 'move'>,
    moves?: ReadonlyMap<string, CoordinatedMove>,
  ): void {
    for (const [name, { controller }] of this.#byRing) {
      const ring = rings.get(name);
      if (ring !== undefined) controller.setView({ ...view, ring, move: moves?.get(name) });
    }
    // A controller that a reload has just made has not had the lease yet.
    if (this.#leaseValidUntil !== undefined) this.setLease(this.#leaseValidUntil);
  }

  setLease(validUntil: number): void {
    this.#leaseValidUntil = validUntil;
    for (const { controller } of this.#byRing.values()) controller.setLease(validUntil);
  }

  /** On a gateway: the positions with a request still open at a previous owner. Undefined until the gates have said. */
  busyOn(ring: string): RangeSet | undefined {
    const controller = this.#byRing.get(ring)?.controller;
    return controller instanceof GatewayHandoffController ? controller.busy : RangeSet.EMPTY;
  }

  /** On a coordinated gateway: the positions of the present view that must stay closed. */
  setClosed(ring: string, closed: RangeSet): void {
    const controller = this.#byRing.get(ring)?.controller;
    if (controller instanceof GatewayHandoffController) controller.setClosed(closed);
  }

  /** On a member: what its peers have said lingers at them. */
  lingeringAtPeers(name: string, ring: Ring): Lingering {
    const controller = this.#byRing.get(name)?.controller;
    return controller instanceof MemberHandoffController ? controller.lingeringAtPeers(ring) : Lingering.NONE;
  }

  answer(ask: HandoffAsk, trusted: boolean): Promise<HandoffReply> {
    const controller = this.#byRing.get(ask.ring)?.controller;
    return new Promise((resolve) => {
      if (controller instanceof MemberHandoffController) controller.receive(ask, trusted, resolve);
      else resolve(idleReply(ask, this.#instance));
    });
  }

  holdings(): Map<string, Holding> {
    const holdings = this.#memberControllers().map((controller) => controller.holdings());
    return new Map(holdings.map((holding) => [holding.ring, holding]));
  }

  async retire(): Promise<void> {
    await Promise.all(this.#memberControllers().map((controller) => controller.retire()));
  }

  close(): void {
    for (const { controller } of this.#byRing.values()) controller.close();
    this.#byRing.clear();
  }

  #memberControllers(): MemberHandoffController[] {
    const controllers = [...this.#byRing.values()].map(({ controller }) => controller);
    return controllers.filter((controller) => controller instanceof MemberHandoffController);
  }
}

function attachGate(ring: string, { controller, gates }: ControllerEntry, plane: GatedPlane): void {
  const handle = controller.attach((command) => plane.command(ring, command));
  gates.set(plane, handle);
}
