import { randomUUID } from 'node:crypto';
import { systemClock as clock } from '../../common/clock.ts';
import type { Emitter } from '../../common/emitter.ts';
import type { Config } from '../../config/types.ts';
import type { Member } from '../../ring/member.ts';
import type { Ring } from '../../ring/ring.ts';
import type { GateCommand, GateReport } from '../gate/commands.ts';
import type { GateHandle, HandoffEvents, HandoffView } from './controller.ts';
import { GatewayHandoffController } from './gateway-controller.ts';
import type { Hooks } from './hooks.ts';
import { MemberHandoffController } from './member-controller.ts';
import { type HandoffAsk, type HandoffNetwork, type HandoffReply, idleReply } from './messages.ts';
import type { Holding } from './reconciler.ts';

const HANDOFF_EVENTS = ['gained', 'lost', 'handoff', 'handoffTimeout', 'hookFailed'] as const;

/** A data plane, which has a gate for each exclusive ring. */
interface GatedPlane {
  command(ring: string, command: GateCommand): void;
}

interface ControllerEntry {
  readonly controller: MemberHandoffController | GatewayHandoffController;
  readonly gates: Map<GatedPlane, GateHandle>;
}

/** A node's controllers: one for each exclusive ring, attached to that ring's gate in every data plane. */
export class ControllerRegistry {
  readonly #byRing = new Map<string, ControllerEntry>();
  readonly #planes = new Set<GatedPlane>();
  readonly #instance = randomUUID();
  readonly #events: Pick<Emitter<HandoffEvents>, 'emit'>;
  readonly #network: HandoffNetwork;
  #leaseValidUntil: number | undefined;

  constructor(events: Pick<Emitter<HandoffEvents>, 'emit'>, network: HandoffNetwork) {
    this.#events = events;
    this.#network = network;
  }

  /** The planes must have this config already. */
  configure({ rings, handoff, membership }: Config, self: Member | undefined, hooks: Hooks): void {
    const { hooks: _, ...options } = handoff;
    const exclusive = Object.keys(rings).filter((name) => rings[name]?.ownership === 'exclusive');
    for (const [name, { controller }] of this.#byRing) {
      if (exclusive.includes(name)) controller.configure(options, hooks);
      else if (this.#byRing.delete(name)) controller.close();
    }
    for (const ring of exclusive.filter((name) => !this.#byRing.has(name))) {
      const common = { ring, clock, options };
      const peers = { network: this.#network, random: Math.random, fenced: membership.etcd !== undefined, hooks };
      const controller = self
        ? new MemberHandoffController({ ...common, ...peers, self: { ...self, instance: this.#instance } })
        : new GatewayHandoffController(common);
      for (const event of HANDOFF_EVENTS) controller.on(event, (payload) => this.#events.emit(event, payload));
      const entry = { controller, gates: new Map() };
      this.#byRing.set(ring, entry);
      for (const plane of this.#planes) attachGate(ring, entry, plane);
    }
  }

  /** The plane must have the config and the latest view. */
  attach(plane: GatedPlane): void {
    this.#planes.add(plane);
    for (const [ring, entry] of this.#byRing) attachGate(ring, entry, plane);
  }

  detach(plane: GatedPlane): void {
    this.#planes.delete(plane);
    for (const { gates } of this.#byRing.values()) {
      gates.get(plane)?.detach();
      gates.delete(plane);
    }
  }

  report(plane: GatedPlane, ring: string, report: GateReport): void {
    this.#byRing.get(ring)?.gates.get(plane)?.report(report);
  }

  /** The planes must have this view already. */
  setView(rings: ReadonlyMap<string, Ring>, view: Omit<HandoffView, 'ring'>): void {
    for (const [name, { controller }] of this.#byRing) {
      const ring = rings.get(name);
      if (ring !== undefined) controller.setView({ ...view, ring });
    }
    // A controller that a reload has just made has not had the lease yet.
    if (this.#leaseValidUntil !== undefined) this.setLease(this.#leaseValidUntil);
  }

  setLease(validUntil: number): void {
    this.#leaseValidUntil = validUntil;
    for (const controller of this.#memberControllers()) controller.setLease(validUntil);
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
