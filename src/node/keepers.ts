import { randomUUID } from 'node:crypto';
import { systemClock as clock } from '../clock.ts';
import type { Config } from '../config/types.ts';
import type { Emitter } from '../emitter.ts';
import type { Holding } from '../ownership/custody.ts';
import type { GateReport } from '../ownership/gate.ts';
import { GatewayKeeper } from '../ownership/gateway-keeper.ts';
import type { Hooks } from '../ownership/hooks.ts';
import type { GateHandle, HandoffEvents, ViewRecord } from '../ownership/keeper.ts';
import { MemberKeeper } from '../ownership/member-keeper.ts';
import { type Ask, holdsNothing, type Reply } from '../ownership/messages.ts';
import type { HandoffNetwork } from '../ownership/network.ts';
import type { Member } from '../ring/member.ts';
import type { ClusterView, Plane } from './plane.ts';

export const HANDOFF_EVENTS = ['gained', 'lost', 'handoff', 'handoffTimeout', 'hookFailed'] as const;

interface Post {
  readonly keeper: MemberKeeper | GatewayKeeper;
  readonly gates: Map<Plane, GateHandle>;
}

/** A keeper for each exclusive ring, each linked to that ring's gate in every data plane. */
export class Keepers {
  readonly #posts = new Map<string, Post>();
  readonly #planes = new Set<Plane>();
  readonly #instance = randomUUID();
  readonly #events: Pick<Emitter<HandoffEvents>, 'emit'>;
  readonly #network: HandoffNetwork;
  #lease: number | undefined;

  constructor(events: Pick<Emitter<HandoffEvents>, 'emit'>, network: HandoffNetwork) {
    this.#events = events;
    this.#network = network;
  }

  /** The planes must have this config already. */
  configure({ rings, handoff, membership }: Config, self: Member | undefined, hooks: Hooks): void {
    const { hooks: _, ...options } = handoff;
    const exclusive = Object.keys(rings).filter((name) => rings[name]?.ownership === 'exclusive');
    for (const [name, { keeper }] of this.#posts) {
      if (exclusive.includes(name)) keeper.configure(options, hooks);
      else if (this.#posts.delete(name)) keeper.close();
    }
    for (const ring of exclusive.filter((name) => !this.#posts.has(name))) {
      const common = { ring, clock, options };
      const peers = { network: this.#network, random: Math.random, fenced: membership.etcd !== undefined, hooks };
      const keeper = self
        ? new MemberKeeper({ ...common, ...peers, self: { ...self, instance: this.#instance } })
        : new GatewayKeeper(common);
      for (const event of HANDOFF_EVENTS) keeper.on(event, (payload) => this.#events.emit(event, payload));
      const post = { keeper, gates: new Map() };
      this.#posts.set(ring, post);
      for (const plane of this.#planes) link(ring, post, plane);
    }
  }

  /** The plane must have the config and the latest view. */
  attach(plane: Plane): void {
    this.#planes.add(plane);
    for (const [ring, post] of this.#posts) link(ring, post, plane);
  }

  detach(plane: Plane): void {
    this.#planes.delete(plane);
    for (const { gates } of this.#posts.values()) {
      gates.get(plane)?.detach();
      gates.delete(plane);
    }
  }

  report(plane: Plane, ring: string, report: GateReport): void {
    this.#posts.get(ring)?.gates.get(plane)?.report(report);
  }

  /** The planes must have this view already. */
  setView({ rings, generation }: ClusterView, records: readonly ViewRecord[], revision: number | undefined): void {
    for (const [name, { keeper }] of this.#posts) {
      const ring = rings.get(name);
      if (ring !== undefined) keeper.setView({ ring, generation, records, revision });
    }
    // For a keeper that a reload has just made.
    if (this.#lease !== undefined) this.setLease(this.#lease);
  }

  setLease(validUntil: number): void {
    this.#lease = validUntil;
    for (const [, keeper] of this.#members()) keeper.setLease(validUntil);
  }

  answer(ask: Ask, trusted: boolean): Promise<Reply> {
    const keeper = this.#posts.get(ask.ring)?.keeper;
    return new Promise((resolve) => {
      if (keeper instanceof MemberKeeper) keeper.receive(ask, trusted, resolve);
      else resolve(holdsNothing(ask, this.#instance));
    });
  }

  holdings(): Map<string, Holding> {
    return new Map(this.#members().map(([ring, keeper]) => [ring, keeper.holdings()]));
  }

  async retire(): Promise<void> {
    await Promise.all(this.#members().map(([, keeper]) => keeper.retire()));
  }

  close(): void {
    for (const { keeper } of this.#posts.values()) keeper.close();
    this.#posts.clear();
  }

  #members(): [string, MemberKeeper][] {
    return [...this.#posts].flatMap(([ring, { keeper }]) => (keeper instanceof MemberKeeper ? [[ring, keeper]] : []));
  }
}

function link(ring: string, { keeper, gates }: Post, plane: Plane): void {
  gates.set(
    plane,
    keeper.attach((command) => plane.command(ring, command)),
  );
}
