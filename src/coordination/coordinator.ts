import type { Clock, Timer } from '../common/clock.ts';
import type { Emitter } from '../common/emitter.ts';
import { SetupError } from '../common/errors.ts';
import { Wakeup } from '../common/waiting.ts';
import { whenChanged } from '../common/when-changed.ts';
import type { NodeNetwork } from '../outage/network.ts';
import { OutageMode } from '../outage/outage-mode.ts';
import { answerTimeout, renewalInterval, TRUSTED_PART } from '../outage/timing.ts';
import type { HandoffEvents } from '../ownership/handoff/controller.ts';
import type { ControllerRegistry } from '../ownership/handoff/controller-registry.ts';
import type { ServiceHook } from '../ownership/handoff/service-hooks.ts';
import { type AssignedView, assignedViewOf } from './assigned-view.ts';
import { type Assignment, leaseNameOf, RESTORE_JUMP, type RegisteredGateway } from './assignment.ts';
import { AssignmentFollower, type HeldAssignment } from './assignment-follower.ts';
import { AssignmentWriter, type WriterInputs } from './assignment-writer.ts';
import type { GatewayList, GatewaySettings } from './gateway-settings.ts';
import { MoveTracker } from './move-tracker.ts';
import { OwnLease, type RenewedLease } from './own-lease.ts';
import { PeerContact } from './peer-contact.ts';
import { ProgressExchange } from './progress-exchange.ts';
import { encodeLease } from './records.ts';
import type { CoordinationStatus } from './status.ts';
import { StatusAnnouncer, type StatusEvents, statusOfGateways } from './status-report.ts';
import type { Store } from './store.ts';

/** What a coordinator tells its gateway. */
export interface CoordinatorListener {
  /** The gateway must give this to its gates and controllers before it returns. */
  onView(view: AssignedView): void;
  /** `serving` or `problem` may differ. */
  onStatus(): void;
  /** This gateway can never join. */
  onFatal(error: Error): void;
  onWarning(warning: string): void;
}

/** `ttl` and `maxOutage` are in ms. */
export interface CoordinatorDeps {
  readonly store: Store;
  /** The key under `coordination`. */
  readonly kind: string;
  /** Other processes may write to the store. */
  readonly isShared: boolean;
  readonly clock: Clock;
  readonly network: NodeNetwork;
  readonly self: Pick<RegisteredGateway, 'name' | 'address' | 'ttl' | 'maxOutage'>;
  readonly controllers: Pick<ControllerRegistry, 'busyOn' | 'setClosed' | 'setLease'>;
  readonly events: Pick<Emitter<StatusEvents & HandoffEvents>, 'emit'>;
  readonly listener: CoordinatorListener;
  readonly callHook: ServiceHook;
  settings(): GatewaySettings;
  /** The same object until it changes. Undefined until the source has given one. */
  list(): GatewayList | undefined;
}

/**
 * Makes a gateway one of several that act as one. It follows the assignment, keeps the gateway's right to serve, carries
 * moves through, and leads when it is its turn. Every input changes some state and then calls `advance`.
 */
export class Coordinator {
  readonly #deps: CoordinatorDeps;
  readonly #follower: AssignmentFollower;
  readonly #writer: AssignmentWriter;
  readonly #lease: OwnLease;
  readonly #outage: OutageMode;
  readonly #exchange: ProgressExchange;
  readonly #contact: PeerContact;
  readonly #announcer: StatusAnnouncer;
  /** What the gates have, and this gateway's entry in it. */
  #applied: HeldAssignment | undefined;
  #entry: RegisteredGateway | undefined;
  #tracker: MoveTracker | undefined;
  /** The last renewal that was counted, the time until which it may serve, and the time that the gates were told. */
  #counted: RenewedLease | undefined;
  #validUntil = 0;
  #gatesValidUntil = 0;
  /** For the lease's record. It lags behind until the gates have reported, which saves a write. */
  #seen = { follows: '', seen: 0, idle: false };
  #phase: WriterInputs['phase'] | 'closed' = 'running';
  #resignedAt: number | undefined;
  #storeProblem: string | null = null;
  #hasServed = false;
  #mustRenewView = false;
  #timer: Timer | undefined;
  #ticks = 0;
  /** Woken after each step, for a drain that waits for something. */
  readonly #stepped = new Wakeup();
  #advancing = false;
  #dirty = false;
  // These take time for each gateway, so they are not done again for each message of a move.
  readonly #updatePeers = whenChanged((..._inputs: unknown[]) => this.#setPeers(true));
  readonly #announce = whenChanged((..._inputs: unknown[]) =>
    this.#announcer.announce(this.status, this.#deps.clock.now()),
  );
  readonly #encodeLease = whenChanged(
    (
      serial: number,
      { rings, checksums, keyring }: GatewaySettings,
      follows: string,
      seen: number,
      idle: boolean,
      resignedAt?: number,
    ) => {
      const {
        network: { id },
        self,
      } = this.#deps;
      return encodeLease({
        id,
        ...self,
        serial,
        follows,
        seen,
        idle,
        resignedAt,
        proof: keyring.sign(id),
        rings,
        checksums,
      });
    },
  );

  constructor(deps: CoordinatorDeps) {
    const { store, clock, network, self } = deps;
    const { id } = network;
    const { ttl, maxOutage } = self;
    const changed = (): void => this.advance();
    const version = (): number => this.#applied?.assignment.version ?? 0;
    this.#deps = deps;
    this.#follower = new AssignmentFollower({ clock, ttl, description: store.description });
    this.#contact = new PeerContact(clock, ttl);
    this.#announcer = new StatusAnnouncer(deps.events);
    this.#lease = new OwnLease({ store, clock, id, ttl, record: (serial) => this.#leaseRecord(serial), changed });
    this.#outage = new OutageMode({
      ...{ clock, network, ttl, maxOutage, changed },
      view: () => `${version()}`,
      isCurrent: (view) => Number(view) >= version(),
      onValidUntil: (validUntil) => {
        this.#validUntil = validUntil;
        changed();
      },
    });
    const isInTouch = (peer: string): boolean => this.#contact.isInTouch(peer);
    this.#writer = new AssignmentWriter({ store, clock, id, outage: this.#outage, isInTouch, changed });
    this.#exchange = new ProgressExchange({
      ...{ clock, network, ttl, changed },
      own: () => this.#applied && this.#tracker && { ...this.#applied, progress: this.#tracker.progress },
      onProgress: (peer, progress) => this.#tracker?.noteProgress(peer, progress),
      onAssignment: (assignment) => this.#follower.fromPeer(assignment),
      onResult: (peer, failure) => this.#contact.note(peer, failure),
    });
  }

  /** It is on the list, and has its lease or its peers' promises. */
  get serving(): boolean {
    return this.#deps.clock.now() < this.#gatesValidUntil;
  }

  /** It does not serve, and is not merely starting. */
  get isFenced(): boolean {
    return !this.serving && (this.#hasServed || this.problem !== null);
  }

  get problem(): string | null {
    const { refusal, view } = this.#follower;
    return refusal ?? this.#storeProblem ?? this.#lease.problem ?? this.#writer.problem ?? view?.skipped ?? null;
  }

  get assignment(): Assignment | undefined {
    return this.#applied?.assignment;
  }

  get status(): CoordinationStatus {
    const { kind, self, network, settings } = this.#deps;
    const { assignment, serving, problem } = this;
    const { view } = this.#follower;
    const known = { id: network.id, settings: settings(), tracker: this.#tracker, contact: this.#contact };
    const gateways = statusOfGateways({ ...known, assignment, view });
    const version = assignment?.version ?? null;
    return { store: kind, name: self.name, version, serving, ...gateways, outage: this.#outage.status, problem };
  }

  async start(): Promise<void> {
    const { store, listener } = this.#deps;
    this.#tick();
    await store.start({
      onSnapshot: (snapshot) => {
        this.#follower.fromStore(snapshot);
        this.advance();
      },
      onProblem: (problem) => {
        this.#storeProblem = problem;
        this.advance();
      },
      onWarning: (warning) => listener.onWarning(warning),
      onFatal: (error) => listener.onFatal(error),
    });
  }

  /** Gives the listener the present view again, as a reload needs. */
  renewView(): void {
    this.#mustRenewView = true;
    this.advance();
  }

  /** Takes every step that is possible now. Call it when the settings, the list or a controller's `busy` may differ. */
  advance(): void {
    this.#dirty = true;
    if (this.#advancing) return;
    this.#advancing = true;
    try {
      while (this.#dirty && this.#phase !== 'closed') {
        this.#dirty = false;
        this.#step(this.#phase);
      }
    } finally {
      this.#advancing = false;
    }
  }

  /** Call before the port closes. A leader first finishes its hooks, for `timeout` ms at most, and then hands over. */
  async resign(timeout: number): Promise<void> {
    const isLeader = (): boolean => this.assignment?.leader === this.#deps.network.id;
    await this.#until(() => !(isLeader() && this.assignment?.previous && !this.#tracker?.isFinished), timeout);
    if (this.#phase !== 'running') return;
    this.#phase = 'resigned';
    this.#resignedAt = this.assignment?.version ?? 0;
    this.advance();
    await Promise.all([this.#outage.resign(), this.#untilWritten(() => !isLeader())]);
  }

  /** With `leave` it takes itself off the list, so nothing may be open. Without, the others find out as of a crash. */
  async close(leave: boolean): Promise<void> {
    if (this.#phase === 'closed') return;
    // The lease goes first, or the leader would list this gateway again.
    await this.#lease.close(leave && this.#outage.hasStore);
    if (leave) {
      this.#phase = 'left';
      this.advance();
      await this.#untilWritten(() => this.#entry === undefined);
    }
    this.#phase = 'closed';
    this.#timer?.cancel();
    this.#stepped.wake();
    for (const part of [this.#tracker, this.#writer, this.#exchange, this.#outage]) part?.close();
    await this.#deps.store.close();
  }

  #step(phase: WriterInputs['phase']): void {
    const { network, controllers, listener } = this.#deps;
    const follower = this.#follower;
    const [settings, list] = [this.#deps.settings(), this.#deps.list()];
    follower.update(settings, list, this.#writer.planned);
    const { view, held, isStoreBehind } = follower;
    const isNew = held !== this.#applied;
    if (isNew || this.#mustRenewView) this.#apply(held);
    if (view) this.#tracker?.noteLeases(view);
    this.#updatePeers(view, held, this.#ticks);
    if (isNew) this.#outage.askNow();

    const lease = this.#lease.current;
    if (lease && lease !== this.#counted && lease.serial === this.#entry?.serial) {
      this.#counted = lease;
      this.#outage.renewed(lease.requestedAt, lease.requestedAt + TRUSTED_PART * this.#deps.self.ttl);
    }
    const validUntil = this.#entry && phase !== 'left' ? this.#validUntil : 0;
    if (validUntil !== this.#gatesValidUntil) controllers.setLease(validUntil);
    this.#gatesValidUntil = validUntil;
    this.#hasServed ||= this.serving;

    if (held && this.#tracker) {
      const { id: follows, version, leader } = held.assignment;
      this.#tracker.advance(leader === network.id && phase === 'running', this.serving, held.built.epochs.keys());
      const idle = this.#tracker.isIdle;
      if (idle !== undefined) this.#seen = { follows, seen: version, idle };
    }
    if (view && list && follower.refusal === undefined) {
      const isMoveFinished = this.#tracker?.isFinished ?? false;
      this.#writer.step({ view, held, isStoreBehind, isMoveFinished, settings, list, phase });
    }
    this.#lease.refresh();

    const error = follower.error ?? this.#lease.error ?? this.#writer.error;
    if (error instanceof SetupError && !this.#hasServed) listener.onFatal(error);
    this.#announce(view, held, this.#ticks, this.problem, this.#outage.status.mode);
    listener.onStatus();
    this.#stepped.wake();
  }

  #apply(held: HeldAssignment | undefined): void {
    const { network, listener } = this.#deps;
    const [last, lastEntry] = [this.#applied, this.#entry];
    this.#applied = held;
    this.#entry = held?.assignment.gateways.find(({ id }) => id === network.id);
    const isSameCluster = last?.assignment.id === held?.assignment.id;
    if (!isSameCluster) {
      this.#tracker?.close();
      this.#tracker = undefined;
    }
    if (held === undefined) return;
    const { assignment, built } = held;
    this.#tracker ??= this.#newTracker(held);
    this.#tracker.setAssignment(assignment, built);
    this.#contact.setPeers(assignment.gateways.filter(({ id }) => id !== network.id));
    const isRejoining = this.#entry !== undefined && (this.#entry.since !== lastEntry?.since || !isSameCluster);
    // Its peers have served without it, or a store has lost leases that their holders still count on.
    if (isRejoining || assignment.version >= (last?.assignment.version ?? 0) + RESTORE_JUMP) this.#setPeers(false);
    const isNewView = isRejoining || built !== last?.built || this.#mustRenewView;
    this.#mustRenewView = false;
    if (isNewView) listener.onView(assignedViewOf(held, this.#tracker.closed, isRejoining));
  }

  #newTracker({ assignment, built }: HeldAssignment): MoveTracker {
    const { clock, network, self, controllers, events, settings, callHook } = this.#deps;
    const deps = {
      ...{ clock, id: network.id, address: self.address },
      busyOn: (ring) => controllers.busyOn(ring),
      setClosed: (ring, closed) => controllers.setClosed(ring, closed),
      send: (peer) => this.#exchange.send(peer),
      timeout: () => settings().handoffTimeout,
      hookFailed: (failure) => events.emit('hookFailed', failure),
      timedOut: (timeout) => events.emit('handoffTimeout', timeout),
      changed: () => this.advance(),
      callHook: async (...call) => {
        // A process that wakes from a pause may get here before it has noticed that it is fenced.
        if (!this.serving) throw new Error('this gateway is fenced');
        if (this.assignment?.leader === network.id) await callHook(...call);
      },
    } satisfies ConstructorParameters<typeof MoveTracker>[0];
    return new MoveTracker(deps, assignment, built);
  }

  #setPeers(mayKnowUs: boolean): void {
    const { view } = this.#follower;
    const own = this.#entry;
    const others = this.assignment?.gateways.filter(({ id }) => id !== this.#deps.network.id) ?? [];
    // A version that a peer has passed on may list leases that the last snapshot could not have.
    const version = this.assignment?.version ?? 0;
    const isCurrent = view?.assignment?.version === version;
    const peers = others.map((peer) => ({
      ...peer,
      lease: leaseNameOf(peer),
      resigned: (view?.records.get(peer.id)?.resignedAt ?? version) < version,
      leased: !isCurrent || view?.hasLease(peer) === true,
      knowsUs:
        mayKnowUs && own !== undefined && Math.max(peer.since, this.#tracker?.versionOf(peer.id) ?? 0) >= own.since,
    }));
    this.#outage.setPeers(peers, own !== undefined);
  }

  #leaseRecord(serial: number): string | undefined {
    const { isShared, settings, list } = this.#deps;
    const { view, refusal } = this.#follower;
    // A gateway that cannot follow the assignment must not seem to the others to be taking part.
    if (view === undefined || list() === undefined || (refusal !== undefined && isShared)) return undefined;
    return this.#encodeLease(
      serial,
      settings(),
      this.#seen.follows,
      this.#seen.seen,
      this.#seen.idle,
      this.#resignedAt,
    );
  }

  #tick(): void {
    this.#timer = this.#deps.clock.after(renewalInterval(this.#deps.self.ttl), () => {
      this.#tick();
      this.#ticks++;
      // Without the store, a peer is the only one to tell of a version that this gateway has missed.
      const isDoubtful = (peer: RegisteredGateway): boolean =>
        this.#outage.hasStore ? !this.#follower.view?.hasLease(peer) : peer.id === this.assignment?.leader;
      for (const peer of this.#contact.due(isDoubtful)) this.#exchange.send(peer);
      this.advance();
    });
  }

  #untilWritten(condition: () => boolean): Promise<void> {
    return this.#until(condition, this.#outage.hasStore ? answerTimeout(this.#deps.self.ttl) : 0);
  }

  async #until(condition: () => boolean, timeout: number): Promise<void> {
    const { clock } = this.#deps;
    const deadline = clock.now() + timeout;
    while (!condition() && clock.now() < deadline && this.#phase !== 'closed') {
      await this.#stepped.pause(clock, deadline - clock.now());
    }
  }
}
