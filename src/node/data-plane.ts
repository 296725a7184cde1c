import { systemClock as clock } from '../clock.ts';
import type { Config } from '../config/types.ts';
import { Emitter } from '../emitter.ts';
import { Forwarder } from '../forward/forwarder.ts';
import { ForwardedProof } from '../http/forwarded.ts';
import { HttpTransport } from '../http/outbound/transport.ts';
import { Gate, type GateCommand } from '../ownership/gate.ts';
import { Admission } from '../policies/admission.ts';
import type { PolicyEvents } from '../policies/events.ts';
import { GuardedTransport } from '../policies/guard.ts';
import { HotKeys } from '../policies/hot-keys.ts';
import { GatedTransport, type Role } from '../proxy/gated-transport.ts';
import { Intake } from '../proxy/intake.ts';
import { OpenRequests } from '../proxy/open-requests.ts';
import { Origins } from '../proxy/origin.ts';
import type { RingSlot } from '../proxy/ring-slot.ts';
import { Routes } from '../proxy/routes.ts';
import type { Key } from '../ring/key.ts';
import type { Member } from '../ring/member.ts';
import { Ring } from '../ring/ring.ts';
import type { Log } from '../telemetry/log.ts';
import { Observer } from '../telemetry/observer.ts';
import type { TrafficSnapshot } from '../telemetry/traffic.ts';
import { selfOf, transportOptionsOf } from './identity.ts';
import type { ClusterView, Condition, Plane, PlaneOwner } from './plane.ts';
import { waitUntil } from './waiting.ts';

/** A draining node takes requests until none has come for this long, */
const QUIET = 500;
/** but no longer than this, since some clients never stop. */
const LONGEST_LINGER = 3000;
/** A node that has been refused stops sending within a round trip or two. */
const QUIET_AFTER_REFUSAL = 100;
/** A request that has been open for this long reached its member long ago. */
const LONGEST_UNDER_WAY = 1000;

/** Everything that a request passes through once it has been read. There is one in each process that has traffic. */
export class DataPlane implements Plane {
  readonly forwarder: Forwarder;
  readonly policyEvents = new Emitter<PolicyEvents>();
  readonly admission = new Admission({ events: this.policyEvents, clock });
  readonly observer: Observer;
  readonly open: OpenRequests;
  readonly slots = new Map<string, RingSlot>();
  readonly owner: PlaneOwner;
  config: Config;
  condition: Condition = { healthy: false, stranded: false };
  /** It can send nothing more. */
  closed = false;
  self: Member | undefined;
  hotKeys: HotKeys | undefined;
  routes!: Routes;
  intake!: Intake;
  readonly #role: Role;
  readonly #wire: HttpTransport;
  readonly #guard: GuardedTransport;

  constructor(config: Config, role: Role, log: Log, owner: PlaneOwner) {
    this.config = config;
    this.owner = owner;
    this.#role = role;
    this.#wire = new HttpTransport(transportOptionsOf(config));
    this.#wire.onDraining = ({ name }) => owner.memberDraining(name);
    const gated = new GatedTransport(this.#wire, this.slots, role, clock);
    this.#guard = new GuardedTransport(gated, { events: this.policyEvents, clock });
    this.forwarder = new Forwarder({
      whoAmI: () => this.self?.name,
      lookup: (key) => this.slots.get('default')?.ring.lookup(key as Key),
      transport: { send: (attempt) => observed.send(attempt) },
    });
    this.observer = new Observer({
      config,
      log,
      clock,
      forwarder: this.forwarder,
      policies: this.policyEvents,
      gauges: () => ({ connections: this.connections(), waiting: this.#waiting(), open: this.open.count }),
      hotKeys: () => this.hotKeys?.top() ?? [],
    });
    const observed = this.observer.wrap(this.#guard);
    this.open = new OpenRequests(clock, this.admission, this.observer);
    this.#apply(config);
  }

  configure(config: Config): void {
    if (config === this.config) return;
    this.#wire.configure(transportOptionsOf(config));
    this.observer.configure(config);
    if (config.telemetry.hotKeys !== this.config.telemetry.hotKeys) this.hotKeys = undefined;
    this.#apply(config);
  }

  setView({ generation, rings }: ClusterView): void {
    for (const slot of this.slots.values()) slot.ring = rings.get(slot.name) ?? slot.ring;
    for (const slot of this.slots.values()) slot.gate?.setRing(slot.ring, generation);
    const members = [...rings.values()].flatMap((ring) => ring.members);
    const names = new Set(members.map(({ name }) => name));
    this.#wire.retain(members);
    this.#guard.retain(names);
    this.observer.retain(names);
    this.forwarder.ringChanged();
  }

  setCondition(condition: Condition): void {
    this.condition = condition;
  }

  command(ring: string, command: GateCommand): void {
    this.slots.get(ring)?.gate?.command(command);
  }

  memberReady(name: string): void {
    this.forwarder.memberReady(name);
  }

  suspend({ name, address }: Member): Promise<void> {
    this.#wire.suspend(address);
    return waitUntil(() => this.forwarder.counts.at(name) === 0, LONGEST_UNDER_WAY);
  }

  resume({ address }: Member): void {
    this.#wire.resume(address);
  }

  async snapshot(): Promise<TrafficSnapshot> {
    return this.observer.snapshot();
  }

  async linger(timeout: number): Promise<void> {
    const start = clock.now();
    const isQuiet = (): boolean => clock.now() - Math.max(start, this.open.lastArrival) > QUIET;
    await waitUntil(isQuiet, Math.min(LONGEST_LINGER, timeout));
  }

  async refuseForwarded(timeout: number): Promise<void> {
    const { open } = this;
    const start = clock.now();
    open.refusesForwarded = true;
    if (open.lastForwarded === undefined) return;
    await waitUntil(() => clock.now() - Math.max(start, open.lastForwarded ?? 0) > QUIET_AFTER_REFUSAL, timeout);
  }

  async finish(timeout: number): Promise<void> {
    this.open.endStreams(Math.min(this.config.handoff.streamGrace, timeout / 2));
    await waitUntil(() => this.open.count + this.forwarder.inflight + this.connections() === 0, timeout);
    this.closed = true;
    // From here on a library node holds its refusals back until its server has no connection waiting.
    this.open.refusesForwarded = false;
    for (const { gate } of this.slots.values()) gate?.close();
    this.admission.close();
    this.#wire.destroy();
    await this.observer.close();
  }

  /** From clients. */
  protected connections(): number {
    return 0;
  }

  #apply(config: Config): void {
    const { forwarder, open, slots, policyEvents: events } = this;
    const { limits, telemetry } = config;
    this.config = config;
    this.self = selfOf(config, this.#role);
    this.hotKeys ??= telemetry.hotKeys > 0 ? new HotKeys(telemetry.hotKeys) : undefined;
    this.#guard.memberInflight = limits.memberInflight;
    this.admission.configure(limits);
    open.bodyTimeout = limits.bodyTimeout;
    forwarder.replay.perBody = limits.replayBytes;
    forwarder.replay.total = limits.totalReplayBytes;
    this.#fitSlots(config);
    this.routes = new Routes(config, { forwarder, events, clock, slots, replyBytes: limits.replyBytes }, this.routes);
    this.intake = new Intake({
      self: this.self,
      limits,
      routes: this.routes,
      origins: new Origins(config),
      proof: new ForwardedProof(config.secret),
      hotKeys: this.hotKeys,
      forwarder,
      open,
      isStranded: () => this.condition.stranded,
    });
  }

  #fitSlots({ rings, handoff }: Config): void {
    for (const [name, slot] of this.slots) {
      if (Object.hasOwn(rings, name) && rings[name]?.ownership === slot.config.ownership) continue;
      slot.gate?.close();
      slot.gate = undefined;
      if (!Object.hasOwn(rings, name)) this.slots.delete(name);
    }
    for (const [name, config] of Object.entries(rings)) {
      const slot = this.slots.get(name) ?? { name, config, ring: Ring.build(config, []), gate: undefined };
      this.slots.set(name, slot);
      slot.config = config;
      if (config.ownership !== 'exclusive') continue;
      const role = this.#role === 'gateway' ? 'gateway' : 'member';
      slot.gate ??= new Gate({ role, clock, options: handoff, report: (report) => this.owner.report(name, report) });
    }
  }

  #waiting(): number {
    return [...this.slots.values()].reduce((sum, { gate }) => sum + (gate?.waiting ?? 0), 0);
  }
}
