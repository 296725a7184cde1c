import { isDeepStrictEqual } from 'node:util';
import { systemClock as clock } from '../common/clock.ts';
import { Emitter } from '../common/emitter.ts';
import { messageOf, SetupError } from '../common/errors.ts';
import { within } from '../common/waiting.ts';
import { sharedStoreOf } from '../config/blocks/coordination.ts';
import type { Config } from '../config/types.ts';
import type { AssignedView } from '../coordination/assigned-view.ts';
import type { Coordinator } from '../coordination/coordinator.ts';
import type { CoordinationStatus } from '../coordination/status.ts';
import { buildRings } from '../membership/build-rings.ts';
import type { CustomSource } from '../membership/custom-source.ts';
import { allAlive } from '../membership/list-source.ts';
import type { MemberRecord } from '../membership/source.ts';
import type { OutageStatus } from '../outage/promise-collector.ts';
import { ControllerRegistry, type NodeHooks } from '../ownership/handoff/controller-registry.ts';
import type { Hooks } from '../ownership/handoff/hooks.ts';
import type { HandoffAsk, HandoffReply } from '../ownership/handoff/messages.ts';
import { PeerClient } from '../peers/client.ts';
import { ClosingMembers } from '../peers/closing-members.ts';
import { NodeMessenger } from '../peers/node-messenger.ts';
import { PeerProtocol, type PeerRings } from '../peers/protocol.ts';
import type { Ring } from '../ring/ring.ts';
import type { ClusterEvents } from '../telemetry/cluster-events.ts';
import type { Log } from '../telemetry/log.ts';
import { ClusterMembership } from './cluster-membership.ts';
import { withAssignedRings } from './cluster-view.ts';
import { Drain, LEAVE_TIME } from './drain.ts';
import { messengerOptionsOf, type Role, selfOf, transportOptionsOf } from './from-config.ts';
import type { ClusterView, ControlPlaneHandle, DataPlaneHandle, ServingStatus } from './plane-handles.ts';
import { gatewayHook, sidecarHooks } from './service-hook.ts';
import { ViewPublisher } from './view-publisher.ts';

/** Turns membership into rings and ownership, and keeps the data planes up with them. One for each node. */
export class ControlPlane {
  readonly events = new Emitter<ClusterEvents>();
  readonly planes = new Set<DataPlaneHandle>();
  readonly handoffControllers: ControllerRegistry;
  /** Resolves once the node has joined, and rejects if it never can. */
  readonly joined: Promise<void>;
  readonly membership: ClusterMembership;
  readonly views: ViewPublisher;
  readonly peerProtocol: PeerProtocol;
  /** With the contents of the TLS files in place of their paths, and on a coordinated gateway the rings as assigned. */
  config: Config;
  draining = false;
  readonly #role: Role;
  readonly #log: Log;
  readonly #libraryHooks: Hooks | undefined;
  readonly #peerClient = new PeerClient();
  readonly #messengerClient = new PeerClient();
  readonly #messenger = new NodeMessenger(this.#messengerClient);
  readonly #closingMembers: ClosingMembers;
  readonly #drain: Drain;
  readonly #problems: { source: string | null; rings: string | null } = { source: null, rings: null };
  /** As it was given. */
  #ownConfig: Config;
  #hooks: NodeHooks = {};
  #coordinator: Coordinator | undefined;
  /** What the planes were last told. */
  #status: ServingStatus = { healthy: false, retiredButListed: false, fenced: false };
  /** Changes of the member list make no view: while a config is being applied, and after `close`. */
  #publishingPaused = false;
  #onJoined!: () => void;
  #onRejected!: (error: unknown) => void;

  /** `hooks` are the library's. A sidecar's and a gateway's are in its config. */
  constructor(config: Config, role: Role, log: Log, hooks?: Hooks) {
    this.config = this.#ownConfig = config;
    this.#role = role;
    this.#log = log;
    this.#libraryHooks = hooks;
    const peerProtocol = new PeerProtocol({
      client: this.#peerClient,
      log,
      answerAsk: (ask, trusted) => this.#answerAsk(ask, trusted),
      checksums: () => Object.fromEntries([...this.rings()].map(([name, ring]) => [name, ring.checksum])),
      lingeringAt: (ring, position) => this.#view?.rings.get(ring)?.lingering.groupAt(position),
      isClosing: () => this.#drain.portClosing,
      onClosing: (name) => this.#checkClosing(name),
    });
    this.peerProtocol = peerProtocol;
    this.#drain = new Drain({ node: this, role, peerProtocol, log, changed: () => this.#publishStatus() });
    const statusOf = (address: string) => peerProtocol.statusOf(address);
    this.#closingMembers = new ClosingMembers({ clock, planes: this.planes, statusOf });
    const { coordination } = config;
    const fenceTime = sharedStoreOf(coordination)?.ttl ?? 0;
    const coordinated = coordination && { fenceTime, onBusy: () => this.#coordinate() };
    this.handoffControllers = new ControllerRegistry({
      clock,
      events: this.events,
      network: peerProtocol,
      coordinated,
      linger: {
        onDisowned: (ring, ranges) => (this.#coordinator?.lingering ?? this.views.lingering).disown(ring, ranges),
        onPeersChanged: () => this.views.lingering.peersChanged(),
      },
    });
    this.membership = new ClusterMembership(config, role, log, this.#messenger);
    this.views = new ViewPublisher(this, role);
    this.joined = new Promise((resolve, reject) => {
      this.#onJoined = resolve;
      this.#onRejected = reject;
    });
    this.joined.catch(() => {});
    this.membership.on('change', () => this.#publishingPaused || this.#publishView(false));
    this.membership.on('problem', (problem) => this.#setProblem('source', problem));
    // A new lease counts only after the view that shows its record.
    this.membership.on('lease', ({ validUntil }) =>
      this.views.lingering.afterPublishing(() => this.handoffControllers.setLease(validUntil)),
    );
    this.membership.on('outage', (status) => this.events.emit('outage', status));
    this.membership.on('rejected', (error) => {
      this.#onRejected(error);
      this.#setProblem('source', messageOf(error));
    });
  }

  get name(): string | undefined {
    return selfOf(this.config, this.#role)?.name;
  }

  /** It has its list and is on it if it should be, or else has the assignment and may serve by it. */
  get isJoined(): boolean {
    return this.config.coordination ? this.#coordinator?.serving === true : this.membership.joined;
  }

  get problem(): string | null {
    return this.#problems.source ?? this.#problems.rings;
  }

  get coordination(): CoordinationStatus | undefined {
    return this.#coordinator?.status;
  }

  /** Undefined on a node that has no lease. */
  get outage(): OutageStatus | undefined {
    return this.coordination?.outage ?? this.membership.outage;
  }

  members(): readonly MemberRecord[] {
    return this.#view?.records ?? [];
  }

  rings(): ReadonlyMap<string, Ring> {
    return this.#view?.rings ?? buildRings(this.config.rings, []);
  }

  peerRings(): Promise<PeerRings[]> {
    const { name } = this;
    const peers = this.members().filter((member) => member.name !== name && member.status === 'alive');
    return this.peerProtocol.fetchRingChecksums(peers);
  }

  /** `plane` is called only later, so the plane's constructor can be given the handle. */
  handleFor(plane: () => DataPlaneHandle): ControlPlaneHandle {
    return {
      // Deferred, so that a gate in this process never reports within the controller's own call, as a worker cannot.
      report: (ring, report) => queueMicrotask(() => this.handoffControllers.report(plane(), ring, report)),
      answerPeer: async (message) => this.#messenger.answer(message) ?? this.peerProtocol.answer(message),
      memberDraining: (name) => void this.#checkClosing(name),
    };
  }

  attach(plane: DataPlaneHandle): void {
    this.planes.add(plane);
    plane.configure(this.config);
    plane.setSessionMembers(this.views.sessionMembers.all);
    if (this.#view) plane.setView(this.#view);
    this.handoffControllers.attach(plane);
    plane.setStatus(this.#status);
  }

  detach(plane: DataPlaneHandle): void {
    this.planes.delete(plane);
    this.handoffControllers.detach(plane);
  }

  /** Peers must be able to reach this node from here on. */
  start(config: Config, custom?: CustomSource): Promise<void> {
    this.configure(config);
    const started = this.membership.start(custom);
    started.catch(this.#onRejected);
    return started;
  }

  /** Call after `start`, with the address as bound. Throws a SetupError if the store refuses this gateway. */
  async startCoordination(bound: string): Promise<void> {
    const { coordination } = this.config;
    if (coordination === undefined) return;
    const { openCoordinator } = await import('./gateway-coordination.ts');
    this.#coordinator = await openCoordinator(coordination, {
      ...{ bound, membership: this.membership, events: this.events },
      network: this.#messenger,
      controllers: this.handoffControllers,
      answers: this.views.answers,
      config: () => this.#ownConfig,
      callHook: async (...call) => this.#hooks.services?.(...call),
      listener: {
        onView: (assigned) => this.#publishAssigned(assigned),
        onStatus: () => this.#publishStatus(),
        onFatal: (error) => this.#onRejected(error),
        onWarning: (warning) => this.#log.warn(warning),
      },
    });
    await this.#coordinator.start();
  }

  /** Throws a SetupError, and then nothing has changed. */
  configure(config: Config): void {
    try {
      const listed = config.membership.static && allAlive(config.membership.static);
      if (this.#view) buildRings(config.rings, listed ?? this.views.listed ?? [], this.#view.rings);
    } catch (error) {
      throw new SetupError(messageOf(error));
    }
    // One view for the whole change, so that no key moves twice.
    this.#publishingPaused = true;
    try {
      this.membership.configure(config);
      this.#ownConfig = config;
      this.#peerClient.configure(transportOptionsOf(config));
      this.#messengerClient.configure(messengerOptionsOf(config));
      this.peerProtocol.setSecrets(config.secret);
      this.#messenger.setSecrets(config.secret);
      this.#hooks = this.#hooksOf(config);
      this.#applyConfig(withAssignedRings(config, this.config, this.#coordinator?.assignment?.rings));
    } finally {
      this.#publishingPaused = false;
    }
    this.#publishView(true);
  }

  /** Leaves the ring, hands every key off, lets the planes finish, and closes. Call it once. */
  async drain(): Promise<void> {
    this.draining = true;
    this.#onRejected(new SetupError('the node was closed before it had joined'));
    this.#publishStatus();
    this.events.emit('draining', {});
    await this.#drain.run();
    // With its port open, a leader hears of what has ended at once. Afterwards it has to ask.
    await this.#coordinator?.finishMove(this.#drain.timeLeft / 2);
    await this.#coordinator?.resign();
    await this.close(this.#drain.timeLeft);
  }

  async close(timeout: number): Promise<void> {
    await Promise.all([...this.planes].map((plane) => plane.finish(timeout)));
    // A gate that is closed reports no more, and has nothing open.
    if (this.#coordinator) for (const plane of this.planes) this.handoffControllers.detach(plane);
    await this.#coordinator?.finishMove(this.#drain.timeLeft);
    if (this.#coordinator) await within(LEAVE_TIME, this.#coordinator.close(this.draining));
    this.#publishingPaused = true;
    for (const part of [this.views, this.handoffControllers, this.#closingMembers, this.#peerClient]) part.close();
    await within(LEAVE_TIME, this.membership.close());
    this.#messengerClient.close();
  }

  get #view(): ClusterView | undefined {
    return this.views.view;
  }

  async #checkClosing(name: string): Promise<void> {
    const member = name === this.name ? undefined : this.members().find((each) => each.name === name);
    if (member !== undefined) await this.#closingMembers.check(member);
  }

  #answerAsk(ask: HandoffAsk, trusted: boolean): Promise<HandoffReply> {
    // A member's first ask comes just as it starts to take requests for new keys.
    const caughtUp = ask.mode === 'first' && ask.known[0] === this.#view?.rings.get(ask.ring)?.checksum;
    if (trusted && caughtUp) this.#closingMembers.memberReady(ask.name);
    return this.handoffControllers.answer(ask, trusted);
  }

  #hooksOf({ handoff: { hooks } }: Config): NodeHooks {
    if (this.#role !== 'gateway') return { own: this.#libraryHooks ?? sidecarHooks(hooks, this.#peerClient) };
    return { services: gatewayHook(hooks, this.#peerClient, () => this.membership.records ?? []) };
  }

  #applyConfig(config: Config): void {
    this.config = config;
    for (const plane of this.planes) plane.configure(config);
    this.handoffControllers.configure(config, selfOf(config, this.#role), this.#hooks);
    this.views.updateSessionMembers();
  }

  #coordinate(): void {
    if (!this.#publishingPaused) this.#coordinator?.advance();
  }

  /** Makes a new view if the list or the config has changed. */
  #publishView(configChanged: boolean): void {
    const { records } = this.membership;
    if (this.config.coordination) {
      // The list and the rings' settings count only through the leader. Only a ring that is added or removed needs a view.
      const hasOwnRings = isDeepStrictEqual(Object.keys(this.config.rings).sort(), [...this.rings().keys()].sort());
      if (configChanged && !hasOwnRings) this.#coordinator?.renewView();
      else this.#coordinator?.advance();
    } else if (records !== undefined && (configChanged || records !== this.views.listed)) {
      this.#publishList(records, configChanged);
    }
    this.#publishStatus();
  }

  #publishList(records: readonly MemberRecord[], configChanged: boolean): void {
    const last = this.views.listed;
    try {
      this.views.publishList(this.config, records);
      this.#setProblem('rings', null);
    } catch (error) {
      this.#setProblem('rings', `the new list gives no ring: ${messageOf(error)}`);
      // As for any other mistake in a member file at the start.
      const { file } = this.config.membership;
      if (file && last === undefined) this.#onRejected(new SetupError(`${file.path}: ${messageOf(error)}`));
      // A new config still applies, to the list that stands. `configure` has seen that it fits.
      if (configChanged && last !== undefined) this.views.publishList(this.config, last);
    }
  }

  #publishAssigned(assigned: AssignedView): void {
    const config = withAssignedRings(this.#ownConfig, this.config, assigned.settings);
    if (!isDeepStrictEqual(config.rings, this.config.rings)) this.#applyConfig(config);
    this.views.publishAssigned(config, assigned);
  }

  #publishStatus(): void {
    const hasView = this.#view !== undefined && this.#coordinator?.serving !== false;
    const status = {
      healthy: hasView && this.membership.serviceUp && !this.draining,
      retiredButListed: this.#drain.retiredButListed,
      fenced: this.#coordinator?.isFenced === true,
    };
    if (!isDeepStrictEqual(status, this.#status)) for (const plane of this.planes) plane.setStatus(status);
    this.#status = status;
    if (hasView && this.isJoined) this.#onJoined();
  }

  #setProblem(kind: 'source' | 'rings', problem: string | null): void {
    const before = this.problem;
    this.#problems[kind] = problem;
    if (this.problem !== before) this.events.emit('membershipProblem', { problem: this.problem });
  }
}
