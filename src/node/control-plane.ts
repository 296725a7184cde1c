import { setTimeout as sleep } from 'node:timers/promises';
import { systemClock as clock } from '../common/clock.ts';
import { Emitter } from '../common/emitter.ts';
import { messageOf, SetupError } from '../common/errors.ts';
import { within } from '../common/waiting.ts';
import type { Config } from '../config/types.ts';
import type { CustomSource } from '../membership/custom-source.ts';
import { allAlive } from '../membership/list-source.ts';
import type { MemberRecord } from '../membership/source.ts';
import type { OutageStatus } from '../outage/promise-collector.ts';
import { ControllerRegistry } from '../ownership/handoff/controller-registry.ts';
import type { Hook, Hooks } from '../ownership/handoff/hooks.ts';
import type { HandoffAsk, HandoffReply } from '../ownership/handoff/messages.ts';
import { PeerClient } from '../peers/client.ts';
import { ClosingMembers } from '../peers/closing-members.ts';
import { NodeMessenger } from '../peers/node-messenger.ts';
import { PeerProtocol, type PeerRings } from '../peers/protocol.ts';
import type { Ring } from '../ring/ring.ts';
import type { ClusterEvents } from '../telemetry/cluster-events.ts';
import type { Log } from '../telemetry/log.ts';
import { ClusterMembership } from './cluster-membership.ts';
import { buildRings, emitViewChanges } from './cluster-view.ts';
import { type Role, selfOf, transportOptionsOf } from './from-config.ts';
import type { ClusterView, ControlPlaneHandle, DataPlaneHandle } from './plane-handles.ts';

/** The ms allowed to tell peers of a leave. Those that have not heard by then find out as they would of a crash. */
const LEAVE_TIME = 3000;
/** For peers to confirm that they send nothing more to a port that is about to close. */
const NOTICE_TIME = 2000;
/** For nodes that are not on the list, which learn of it only from a refusal. Those of older releases never do. */
const REFUSAL_TIME = 1000;

/** Turns membership into rings and ownership, and keeps the data planes up with them. One for each node. */
export class ControlPlane {
  readonly events = new Emitter<ClusterEvents>();
  readonly planes = new Set<DataPlaneHandle>();
  readonly handoffControllers: ControllerRegistry;
  /** Resolves once the node has joined, and rejects if it never can. */
  readonly joined: Promise<void>;
  readonly membership: ClusterMembership;
  /** With the contents of the TLS files in place of their paths. */
  config: Config;
  readonly coordination = undefined;
  draining = false;
  readonly #role: Role;
  readonly #log: Log;
  readonly #hooks: Hooks | undefined;
  readonly #peerClient = new PeerClient();
  readonly #messenger = new NodeMessenger(this.#peerClient);
  readonly #peerProtocol: PeerProtocol;
  readonly #closingMembers: ClosingMembers;
  readonly #problems: { source: string | null; rings: string | null } = { source: null, rings: null };
  #view: ClusterView | undefined;
  /** The etcd revision of the list in `#view`. The membership's own is newer if a later list gave no ring. */
  #revision: number | undefined;
  #retiredButListed = false;
  /** The last step of a drain has begun, and peers that ask are told that the port is closing. */
  #portClosing = false;
  /** Changes of the member list make no view: while a config is being applied, and after `close`. */
  #publishingPaused = false;
  #onJoined!: () => void;
  #onRejected!: (error: unknown) => void;

  /** `hooks` are the library's. A sidecar's are in its config. */
  constructor(config: Config, role: Role, log: Log, hooks?: Hooks) {
    this.config = config;
    this.#role = role;
    this.#log = log;
    this.#hooks = hooks;
    this.#peerProtocol = new PeerProtocol({
      client: this.#peerClient,
      log,
      answerAsk: (ask, trusted) => this.#answerAsk(ask, trusted),
      checksums: () => Object.fromEntries([...this.rings()].map(([name, ring]) => [name, ring.checksum])),
      isClosing: () => this.#portClosing,
      onClosing: (name) => this.#checkClosing(name),
    });
    const statusOf = (address: string) => this.#peerProtocol.statusOf(address);
    this.#closingMembers = new ClosingMembers({ clock, planes: this.planes, statusOf });
    this.handoffControllers = new ControllerRegistry(this.events, this.#peerProtocol);
    this.membership = new ClusterMembership(config, role, log, this.#messenger);
    this.joined = new Promise((resolve, reject) => {
      this.#onJoined = resolve;
      this.#onRejected = reject;
    });
    this.joined.catch(() => {});
    this.membership.on('change', () => this.#publishingPaused || this.#publishView(false));
    this.membership.on('problem', (problem) => this.#setProblem('source', problem));
    this.membership.on('lease', ({ validUntil }) => this.handoffControllers.setLease(validUntil));
    this.membership.on('outage', (status) => this.events.emit('outage', status));
    this.membership.on('rejected', (error) => {
      this.#onRejected(error);
      this.#setProblem('source', messageOf(error));
    });
  }

  get name(): string | undefined {
    return selfOf(this.config, this.#role)?.name;
  }

  get problem(): string | null {
    return this.#problems.source ?? this.#problems.rings;
  }

  /** Undefined on a node that has no lease. */
  get outage(): OutageStatus | undefined {
    return this.membership.outage;
  }

  members(): readonly MemberRecord[] {
    return this.#view?.records ?? [];
  }

  rings(): ReadonlyMap<string, Ring> {
    return this.#view?.rings ?? buildRings(this.config, []);
  }

  peerRings(): Promise<PeerRings[]> {
    const { name } = this;
    const peers = this.members().filter((member) => member.name !== name && member.status === 'alive');
    return this.#peerProtocol.fetchRingChecksums(peers);
  }

  /** `plane` is called only later, so the plane's constructor can be given the handle. */
  handleFor(plane: () => DataPlaneHandle): ControlPlaneHandle {
    return {
      // Deferred, so that a gate in this process never reports within the controller's own call, as a worker cannot.
      report: (ring, report) => queueMicrotask(() => this.handoffControllers.report(plane(), ring, report)),
      answerPeer: async (message) => this.#messenger.answer(message) ?? this.#peerProtocol.answer(message),
      memberDraining: (name) => void this.#checkClosing(name),
    };
  }

  attach(plane: DataPlaneHandle): void {
    this.planes.add(plane);
    plane.configure(this.config);
    if (this.#view) plane.setView(this.#view);
    this.handoffControllers.attach(plane);
    this.#publishStatus();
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

  /** Throws a SetupError, and then nothing has changed. */
  configure(config: Config): void {
    try {
      const listed = config.membership.static && allAlive(config.membership.static);
      if (this.#view) buildRings(config, listed ?? this.#view.records, this.#view.rings);
    } catch (error) {
      throw new SetupError(messageOf(error));
    }
    // One view for the whole change, so that no key moves twice.
    this.#publishingPaused = true;
    try {
      this.membership.configure(config);
    } finally {
      this.#publishingPaused = false;
    }
    this.config = config;
    this.#peerClient.configure(transportOptionsOf(config));
    this.#peerProtocol.setSecrets(config.secret);
    this.#messenger.setSecrets(config.secret);
    for (const plane of this.planes) plane.configure(config);
    const { acquire, release } = config.handoff.hooks;
    const hooks = this.#hooks ?? { acquire: this.#hookAt(acquire), release: this.#hookAt(release) };
    this.handoffControllers.configure(config, selfOf(config, this.#role), hooks);
    this.#publishView(true);
  }

  /** Leaves the ring, hands every key off, lets the planes finish, and closes. Call it once. */
  async drain(): Promise<void> {
    const { delay, timeout } = this.config.drain;
    this.draining = true;
    this.#onRejected(new SetupError('the node was closed before it had joined'));
    this.#publishStatus();
    this.events.emit('draining', {});
    if (delay > 0) await sleep(delay);
    const deadline = clock.now() + timeout;
    const timeLeft = (): number => Math.max(deadline - clock.now(), 0);
    const serveUntilQuiet = () => Promise.all([...this.planes].map((plane) => plane.serveUntilQuiet(timeLeft() / 2)));
    const { canLeave, registers } = this.membership;
    const keepsPinnedKeys = this.#keepsPinnedKeys();
    const left = this.membership
      .leave(keepsPinnedKeys)
      .catch((err) => this.#log.warn({ err }, 'peers could not be told that this node leaves'));
    await within(Math.min(LEAVE_TIME, timeout), left);
    // Nobody takes over from a node that stays on its list, so it serves for as long as it can.
    if (!canLeave) await serveUntilQuiet();
    this.#retiredButListed = !canLeave;
    this.#publishStatus();
    await within(timeLeft(), this.handoffControllers.retire());
    if (canLeave) await serveUntilQuiet();
    if (!registers || keepsPinnedKeys) await this.#stopSenders(timeLeft() / 2);
    await this.membership.resign();
    await this.close(timeLeft());
  }

  async close(timeout: number): Promise<void> {
    await Promise.all([...this.planes].map((plane) => plane.finish(timeout)));
    this.#publishingPaused = true;
    this.handoffControllers.close();
    this.#closingMembers.close();
    this.#peerClient.close();
    await within(LEAVE_TIME, this.membership.close());
  }

  /** Other nodes still have keys for this one, and must not be connecting when its port closes. */
  async #stopSenders(timeout: number): Promise<void> {
    const { name } = this;
    this.#portClosing = true;
    const peers = this.membership
      .forHandoff(this.members())
      .filter((peer) => peer.name !== name && !peer.plain && peer.status !== 'faulty' && peer.status !== 'leave');
    await Promise.all([
      name !== undefined && this.#peerProtocol.announceClosing(name, peers, Math.ceil(Math.min(NOTICE_TIME, timeout))),
      ...[...this.planes].map((plane) => plane.refuseForwarded(Math.min(REFUSAL_TIME, timeout))),
    ]);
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

  #keepsPinnedKeys(): boolean {
    const { name, config } = this;
    if (name === undefined || config.drain.pinned === 'leave') return false;
    return [...this.rings()].some(([id, ring]) => config.rings[id]?.ownership === 'pinned' && ring.member(name));
  }

  #hookAt(path: string | undefined): Hook | undefined {
    return path === undefined ? undefined : (change, signal) => this.#peerClient.postToService(path, change, signal);
  }

  /** Makes a new view if the list or the config has changed, and gives it to the planes and the controllers. */
  #publishView(configChanged: boolean): void {
    const { records } = this.membership;
    const last = this.#view;
    if (records !== undefined && (configChanged || records !== last?.records)) {
      try {
        this.#view = this.#viewOf(records);
        this.#revision = this.membership.revision;
        this.#setProblem('rings', null);
      } catch (error) {
        this.#setProblem('rings', `the new list gives no ring: ${messageOf(error)}`);
        // As for any other mistake in a member file at the start.
        const { file } = this.config.membership;
        if (file && last === undefined) this.#onRejected(new SetupError(`${file.path}: ${messageOf(error)}`));
        // A new config still applies, to the list that stands. `configure` has seen that it fits.
        if (configChanged && last !== undefined) this.#view = this.#viewOf(last.records);
      }
    }
    const view = this.#view;
    if (view !== undefined && view !== last) {
      // The planes first: a gate must have a generation's ring before any command of that generation.
      for (const plane of this.planes) plane.setView(view);
      const { rings, generation } = view;
      const listed = this.membership.forHandoff(view.records);
      this.handoffControllers.setView(rings, { generation, records: listed, revision: this.#revision });
      emitViewChanges(this.events, view, last);
    }
    this.#publishStatus();
    if (view !== undefined && this.membership.joined) this.#onJoined();
  }

  #viewOf(records: readonly MemberRecord[]): ClusterView {
    const last = this.#view;
    return { generation: (last?.generation ?? 0) + 1, records, rings: buildRings(this.config, records, last?.rings) };
  }

  #publishStatus(): void {
    const healthy = this.#view !== undefined && this.membership.serviceUp && !this.draining;
    for (const plane of this.planes) plane.setStatus({ healthy, retiredButListed: this.#retiredButListed });
  }

  #setProblem(kind: 'source' | 'rings', problem: string | null): void {
    const before = this.problem;
    this.#problems[kind] = problem;
    if (this.problem !== before) this.events.emit('membershipProblem', { problem: this.problem });
  }
}
