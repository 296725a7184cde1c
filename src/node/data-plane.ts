import { systemClock as clock } from '../common/clock.ts';
import { Emitter } from '../common/emitter.ts';
import { waitUntil } from '../common/waiting.ts';
import type { Config } from '../config/types.ts';
import { Forwarder } from '../forward/forwarder.ts';
import { ForwardedProof } from '../http/forwarded.ts';
import { HttpTransport } from '../http/upstream/transport.ts';
import { BreakerTransport } from '../interceptors/breaker-transport.ts';
import { GateTransport, type RingState } from '../interceptors/gate-transport.ts';
import { TracingTransport } from '../interceptors/tracing-transport.ts';
import type { GateCommand } from '../ownership/gate/commands.ts';
import { Gate } from '../ownership/gate/request-holding-gate.ts';
import { Admission } from '../policies/admission.ts';
import type { PolicyEvents } from '../policies/events.ts';
import { OpenRequests } from '../proxy/open-requests.ts';
import { RequestHandler } from '../proxy/request-handler.ts';
import { Routes } from '../proxy/routes.ts';
import { XForwarded } from '../proxy/x-forwarded.ts';
import { toKey } from '../ring/key.ts';
import type { Member } from '../ring/member.ts';
import { Ring } from '../ring/ring.ts';
import { HotKeys } from '../telemetry/hot-keys.ts';
import type { Log } from '../telemetry/log.ts';
import { RequestObserver } from '../telemetry/request-observer.ts';
import type { TrafficSnapshot } from '../telemetry/traffic.ts';
import { type Role, selfOf, transportOptionsOf } from './from-config.ts';
import type { ClusterView, ControlPlaneHandle, DataPlaneHandle, ServingStatus } from './plane-handles.ts';

/** A draining node takes requests until none has come for this long, */
const QUIET = 500;
/** but no longer than this, since some clients never stop. */
const LONGEST_WAIT_FOR_QUIET = 3000;
/** A node that has been refused stops sending within a round trip or two. */
const QUIET_AFTER_REFUSAL = 100;
/** A request that has been open for this long reached its member long ago. */
const LONGEST_UNDER_WAY = 1000;

/** Everything that a request passes through once it has been read. There is one in each process that has traffic. */
export class DataPlane implements DataPlaneHandle {
  readonly forwarder: Forwarder;
  readonly policyEvents = new Emitter<PolicyEvents>();
  readonly admission = new Admission({ events: this.policyEvents, clock });
  readonly observer: RequestObserver;
  readonly open: OpenRequests;
  readonly ringStates = new Map<string, RingState>();
  readonly control: ControlPlaneHandle;
  config: Config;
  status: ServingStatus = { healthy: false, retiredButListed: false, fenced: false };
  /** It can send nothing more. */
  closed = false;
  self: Member | undefined;
  routes!: Routes;
  handler!: RequestHandler;
  readonly #role: Role;
  readonly #wire: HttpTransport;
  readonly #breakers: BreakerTransport;
  #hotKeys: HotKeys | undefined;
  #sessionMembers: readonly Member[] = [];

  constructor(config: Config, role: Role, log: Log, control: ControlPlaneHandle) {
    this.config = config;
    this.control = control;
    this.#role = role;
    this.#wire = new HttpTransport(transportOptionsOf(config));
    this.#wire.onDraining = ({ name }) => control.memberDraining(name);
    // An attempt passes tracing, the breakers, the gate and the wire, in that order. In the library no attempt reaches
    // a service directly: a request passes the gate on its way to the application's handler.
    const gated =
      role === 'library' ? this.#wire : new GateTransport(this.#wire, this.ringStates, role === 'sidecar', clock);
    this.#breakers = new BreakerTransport(gated, { events: this.policyEvents, clock });
    this.forwarder = new Forwarder({
      whoAmI: () => this.self?.name,
      lookup: (key) => this.ringStates.get('default')?.ring.lookup(toKey(key)),
      transport: new TracingTransport(this.#breakers, (attempt) => this.observer.tracingFor(attempt)),
    });
    this.observer = new RequestObserver({
      config,
      log,
      clock,
      forwarder: this.forwarder,
      policies: this.policyEvents,
      gauges: () => ({
        connections: this.connections(),
        waiting: this.#sumOverGates((gate) => gate.waiting),
        open: this.open.count,
      }),
      forgottenKeys: () => this.#sumOverGates((gate) => gate.use.forgotten),
      hotKeys: () => this.#hotKeys?.top() ?? [],
    });
    this.open = new OpenRequests(clock, this.admission, this.observer);
    this.#apply(config);
  }

  configure(config: Config): void {
    if (config === this.config) return;
    this.#wire.configure(transportOptionsOf(config));
    this.observer.configure(config);
    if (config.telemetry.hotKeys !== this.config.telemetry.hotKeys) this.#hotKeys = undefined;
    this.#apply(config);
  }

  setView({ generation, rings }: ClusterView): void {
    for (const ringState of this.ringStates.values()) ringState.ring = rings.get(ringState.name) ?? ringState.ring;
    for (const ringState of this.ringStates.values()) ringState.gate?.setRing(ringState.ring, generation);
    const members = [...rings.values()].flatMap((ring) => ring.owners);
    const names = new Set(members.map(({ name }) => name));
    this.#wire.retain(members);
    this.#breakers.retain(names);
    this.observer.retain(names);
    this.forwarder.ringChanged();
  }

  setSessionMembers(members: readonly Member[]): void {
    this.#sessionMembers = members;
  }

  setStatus(status: ServingStatus): void {
    this.status = status;
    this.open.fenced = status.fenced;
  }

  command(ring: string, command: GateCommand): void {
    this.ringStates.get(ring)?.gate?.command(command);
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

  async serveUntilQuiet(timeout: number): Promise<void> {
    const start = clock.now();
    const isQuiet = (): boolean => clock.now() - Math.max(start, this.open.lastArrival) > QUIET;
    await waitUntil(isQuiet, Math.min(LONGEST_WAIT_FOR_QUIET, timeout));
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
    for (const { gate } of this.ringStates.values()) gate?.close();
    this.admission.close();
    this.#wire.destroy();
    await this.observer.close();
  }

  /** From clients. */
  protected connections(): number {
    return 0;
  }

  #apply(config: Config): void {
    const { forwarder, open, ringStates, policyEvents: events } = this;
    const { limits, telemetry } = config;
    this.config = config;
    this.self = selfOf(config, this.#role);
    this.#hotKeys ??= telemetry.hotKeys > 0 ? new HotKeys(telemetry.hotKeys) : undefined;
    this.#breakers.memberInflight = limits.memberInflight;
    this.admission.configure(limits);
    this.admission.hotKeys = this.#hotKeys;
    open.bodyTimeout = limits.bodyTimeout;
    forwarder.replay.perBody = limits.replayBytes;
    forwarder.replay.total = limits.totalReplayBytes;
    this.#updateRingStates(config);
    this.routes = new Routes(
      config,
      {
        forwarder,
        events,
        clock,
        ringStates,
        replyBytes: limits.replyBytes,
        sessionMembers: () => this.#sessionMembers,
      },
      this.routes,
    );
    this.handler = new RequestHandler({
      self: this.self,
      limits,
      hooks: config.handoff.hooks,
      routes: this.routes,
      xForwarded: new XForwarded(config),
      proof: new ForwardedProof(config.secret),
      admission: this.admission,
      forwarder,
      open,
      isRetiredButListed: () => this.status.retiredButListed,
    });
  }

  #updateRingStates({ rings, handoff, limits }: Config): void {
    for (const [name, ringState] of this.ringStates) {
      if (Object.hasOwn(rings, name) && rings[name]?.ownership === ringState.config.ownership) continue;
      ringState.gate?.close();
      ringState.gate = undefined;
      if (!Object.hasOwn(rings, name)) this.ringStates.delete(name);
    }
    for (const [name, config] of Object.entries(rings)) {
      const ringState = this.ringStates.get(name) ?? { name, config, ring: Ring.build(config, []), gate: undefined };
      this.ringStates.set(name, ringState);
      ringState.config = config;
      if (config.ownership !== 'exclusive') continue;
      const role = this.#role === 'gateway' ? 'gateway' : 'member';
      ringState.gate ??= new Gate({
        role,
        clock,
        options: handoff,
        report: (report) => this.control.report(name, report),
      });
      ringState.gate.use.configure(config.linger?.idle, limits.recentKeys);
    }
  }

  #sumOverGates(count: (gate: Gate) => number): number {
    return [...this.ringStates.values()].reduce((sum, { gate }) => sum + (gate ? count(gate) : 0), 0);
  }
}
