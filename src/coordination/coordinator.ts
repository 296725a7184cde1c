import type { Timer } from '../common/clock.ts';
import type { Emitter } from '../common/emitter.ts';
import { SetupError } from '../common/errors.ts';
import { stepLoop } from '../common/step-loop.ts';
import { Wakeup } from '../common/waiting.ts';
import { whenChanged } from '../common/when-changed.ts';
import { answerTimeout, renewalInterval } from '../outage/timing.ts';
import type { HandoffEvents } from '../ownership/handoff/controller.ts';
import type { ControllerRegistry } from '../ownership/handoff/controller-registry.ts';
import type { ServiceHook } from '../ownership/handoff/service-hooks.ts';
import type { LingerEvents } from '../ownership/linger/events.ts';
import type { AnswerWatch } from '../ownership/linger/planner.ts';
import { type AssignedView, assignedViewOf } from './assigned-view.ts';
import type { Assignment, RegisteredGateway } from './assignment.ts';
import { AssignmentFollower, type HeldAssignment } from './assignment-follower.ts';
import { AssignmentWriter, type WriterInputs } from './assignment-writer.ts';
import type { GatewayList } from './gateway-settings.ts';
import { reachesNoMember } from './leader.ts';
import { MoveTracker, type MoveTrackerDeps } from './move-tracker.ts';
import { PeerContact } from './peer-contact.ts';
import { ProgressExchange } from './progress-exchange.ts';
import { GatewayRegistration, type GatewayRegistrationDeps } from './registration.ts';
import { SharedLingering } from './shared-lingering.ts';
import type { CoordinationStatus } from './status.ts';
import { StatusAnnouncer, type StatusEvents, statusOfGateways } from './status-report.ts';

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

/** Time, the store and the network are passed in, so that gateways run unchanged in a simulation. */
export interface CoordinatorDeps
  extends Pick<GatewayRegistrationDeps, 'store' | 'clock' | 'network' | 'self' | 'settings'> {
  /** The key under `coordination`. */
  readonly kind: string;
  /** Other processes may write to the store. */
  readonly isShared: boolean;
  readonly controllers: Pick<ControllerRegistry, 'busyOn' | 'setClosed' | 'setLease' | 'surveyor'>;
  readonly answers: AnswerWatch;
  readonly events: Pick<Emitter<StatusEvents & HandoffEvents & LingerEvents>, 'emit'>;
  readonly listener: CoordinatorListener;
  readonly callHook: ServiceHook;
  /** The same object until it changes, as `settings` must be too. Undefined until the source has given one. */
  list(): GatewayList | undefined;
}

/**
 * Makes a gateway one of several that act as one. It follows the assignment, keeps the gateway's right to serve, carries
 * moves through, and leads when it is its turn. Every input changes some state and then calls `advance`.
 */
export class Coordinator {
  /** Takes every step that is possible now. Call it when the list or a controller's `busy` may differ. */
  readonly advance: () => void = stepLoop(() => this.#phase === 'closed' || this.#step(this.#phase));
  readonly lingering: SharedLingering;
  readonly #deps: CoordinatorDeps;
  readonly #follower: AssignmentFollower;
  readonly #writer: AssignmentWriter;
  readonly #registration: GatewayRegistration;
  readonly #exchange: ProgressExchange;
  readonly #contact: PeerContact;
  /** Woken after each step, for a drain that waits for something. */
  readonly #stepped = new Wakeup();
  /** Takes time for each gateway, so it runs only when an argument differs, and not for each message of a move. */
  readonly #updatePeers: (...inputs: unknown[]) => void;
  readonly #announce: (...inputs: unknown[]) => void;
  /** What the gates have, and until when they were told that they may serve. */
  #applied: HeldAssignment | undefined;
  #validUntil = 0;
  #tracker: MoveTracker | undefined;
  #phase: WriterInputs['phase'] | 'closed' = 'running';
  #storeProblem: string | null = null;
  #hasServed = false;
  #mustRenewView = false;
  #timer: Timer | undefined;

  constructor(deps: CoordinatorDeps) {
    const { store, clock, network, isShared, list } = deps;
    const { ttl } = deps.self;
    const changed = (): void => this.advance();
    const follower = new AssignmentFollower({ clock, ttl: isShared ? ttl : undefined, description: store.description });
    const contact = new PeerContact(clock, ttl);
    const announcer = new StatusAnnouncer(deps.events);
    const registration = new GatewayRegistration({
      ...deps,
      // A gateway that cannot follow the assignment must not seem to the others to be taking part.
      wantsLease: () => follower.view !== undefined && list() !== undefined && !(follower.refusal && isShared),
      versionOf: (id) => this.#tracker?.versionOf(id),
      changed,
    });
    this.#deps = deps;
    this.#follower = follower;
    this.#contact = contact;
    this.#registration = registration;
    this.lingering = new SharedLingering({ ...deps, gates: deps.controllers.surveyor, follower, changed });
    this.#writer = new AssignmentWriter({
      lingering: this.lingering,
      store,
      clock,
      id: network.id,
      outage: registration.outage,
      contact,
      onPlanned: (built) => {
        follower.planned = built;
      },
      changed,
    });
    this.#exchange = new ProgressExchange({
      ...{ clock, network, ttl, changed },
      own: () => this.#applied && this.#tracker && { ...this.#applied, progress: this.#tracker.progress },
      onProgress: (id, progress) => this.#tracker?.noteProgress(id, progress),
      onAssignment: (assignment) => follower.fromPeer(assignment),
      onResult: (id, failure) => contact.note(id, failure),
    });
    this.#updatePeers = whenChanged(() => {
      if (follower.view) this.#tracker?.noteLeases(follower.view);
      registration.setView(follower.view);
    });
    this.#announce = whenChanged(() => announcer.announce(this.status, clock.now()));
  }

  /** It is on the list, and has its lease or its peers' promises. */
  get serving(): boolean {
    return this.#deps.clock.now() < this.#validUntil;
  }

  /** It does not serve, and is not merely starting. */
  get isFenced(): boolean {
    return !this.serving && (this.#hasServed || this.problem !== null);
  }

  get problem(): string | null {
    const { refusal, view } = this.#follower;
    const ofCalls = this.#registration.lease.problem ?? this.#writer.problem;
    return refusal ?? this.#storeProblem ?? ofCalls ?? view?.skipped ?? null;
  }

  get assignment(): Assignment | undefined {
    return this.#applied?.assignment;
  }

  get status(): CoordinationStatus {
    const { kind, self, network, settings } = this.#deps;
    const { assignment, serving, problem } = this;
    const known = { id: network.id, settings: settings(), tracker: this.#tracker, contact: this.#contact };
    const gateways = statusOfGateways({ ...known, assignment, view: this.#follower.view });
    const outage = this.#registration.outage.status;
    return {
      store: kind,
      name: self.name,
      version: assignment?.version ?? null,
      serving,
      ...gateways,
      outage,
      problem,
    };
  }

  async start(): Promise<void> {
    const { store, listener } = this.#deps;
    this.#tick();
    const started = store.start({
      onSnapshot: (snapshot) => {
        this.#follower.fromStore(snapshot);
        this.advance();
      },
      onProblem: (problem) => {
        this.#storeProblem = problem;
        this.advance();
      },
      onWarning: (warning) => listener.onWarning(warning),
      onFatal: (error) => listener.onFatal(this.#atSetting(error)),
    });
    await started.catch((error) => {
      throw this.#atSetting(error);
    });
  }

  /** Gives the listener the present view again, as a reload needs. */
  renewView(): void {
    this.#mustRenewView = true;
    this.advance();
  }

  /** Resolves when this gateway leads no move that is unfinished, or after `timeout` ms. */
  finishMove(timeout: number): Promise<void> {
    return this.#until(() => !this.#leadsMove, timeout);
  }

  /** Call before the port closes. A leader hands over, though not in the middle of hooks. */
  async resign(): Promise<void> {
    if (this.#phase !== 'running') return;
    this.#phase = 'resigned';
    const told = this.#registration.resign();
    this.advance();
    await Promise.all([told, this.#untilWritten(() => !this.#isLeader || this.#leadsMove)]);
  }

  /** With `leave` it takes itself off the list, so nothing may be open. Without, the others find out as of a crash. */
  async close(leave: boolean): Promise<void> {
    const registration = this.#registration;
    if (this.#phase === 'closed') return;
    registration.lease.stop();
    if (leave && registration.outage.hasStore) {
      this.#phase = 'left';
      this.advance();
      await this.#untilWritten(() => !registration.isListed);
      await registration.lease.release();
    }
    this.#phase = 'closed';
    this.#timer?.cancel();
    this.#stepped.wake();
    this.lingering.update(undefined, false);
    for (const part of [this.#tracker, this.#writer, this.#exchange, registration.outage]) part?.close();
    await this.#deps.store.close();
  }

  get #isLeader(): boolean {
    return this.assignment?.leader === this.#deps.network.id;
  }

  get #leadsMove(): boolean {
    return this.#isLeader && this.#tracker?.isFinished === false;
  }

  #step(phase: WriterInputs['phase']): void {
    const { controllers, listener } = this.#deps;
    const [follower, registration] = [this.#follower, this.#registration];
    const settings = this.#deps.settings();
    follower.update(settings, this.#deps.list());
    const { view, held, isStoreBehind } = follower;
    const isNew = held !== this.#applied;
    if (isNew || this.#mustRenewView) this.#apply(held);
    // Only now, since it depends on the assignment.
    const list = this.#deps.list();
    this.#updatePeers(view, held, this.#timer);
    if (isNew) registration.outage.askNow();

    registration.countRenewal();
    if (registration.validUntil !== this.#validUntil) controllers.setLease(registration.validUntil);
    this.#validUntil = registration.validUntil;
    this.#hasServed ||= this.serving;

    this.lingering.update(held, this.#isLeader && phase === 'running');
    const tracker = this.#tracker;
    tracker?.advance(this.#isLeader, this.serving, held?.built.epochs.keys() ?? []);
    const idle = tracker?.isIdle;
    if (idle !== undefined && list) registration.report({ idle, reachesNoMember: reachesNoMember(list) });
    if (view && list && follower.refusal === undefined) {
      this.#writer.step({
        view,
        held,
        isStoreBehind,
        isMoveFinished: tracker?.isFinished === true,
        settings,
        list,
        phase,
      });
    }
    registration.lease.refresh();

    const error = follower.error ?? registration.lease.error ?? this.#writer.error;
    if (error instanceof SetupError && !this.#hasServed) listener.onFatal(this.#atSetting(error));
    // Its own leaving is no news.
    if (phase === 'running') this.#announce(view, held, this.#timer, this.problem, registration.outage.status.mode);
    listener.onStatus();
    this.#stepped.wake();
  }

  #apply(held: HeldAssignment | undefined): void {
    const { network, listener } = this.#deps;
    const last = this.#applied;
    this.#applied = held;
    if (last?.assignment.id !== held?.assignment.id) {
      this.#tracker?.close();
      this.#tracker = undefined;
    }
    const isRejoining = this.#registration.setAssignment(held?.assignment);
    if (held === undefined) return;
    const { assignment, built } = held;
    this.#tracker ??= new MoveTracker(this.#trackerDeps(), assignment, built);
    this.#tracker.setAssignment(assignment, built);
    this.#contact.setPeers(assignment.gateways.filter(({ id }) => id !== network.id));
    const isNewView = isRejoining || built !== last?.built || this.#mustRenewView;
    this.#mustRenewView = false;
    if (isNewView) listener.onView(assignedViewOf(held, this.#tracker.closed, isRejoining));
  }

  #trackerDeps(): MoveTrackerDeps {
    const { clock, network, self, controllers, events, settings, callHook } = this.#deps;
    return {
      ...{ clock, id: network.id, address: self.address, controllers, events },
      send: (peer) => this.#exchange.send(peer),
      timeout: () => settings().handoffTimeout,
      changed: () => this.advance(),
      callHook: async (...call) => {
        // A process that wakes from a pause may get here before it has noticed that it is fenced.
        if (!this.serving) throw new Error('this gateway is fenced');
        if (this.#isLeader) await callHook(...call);
      },
    };
  }

  #tick(): void {
    this.#timer = this.#deps.clock.after(renewalInterval(this.#deps.self.ttl), () => {
      this.#tick();
      // Without the store, a peer is the only one to tell of a version that this gateway has missed.
      const isDoubtful = (peer: RegisteredGateway): boolean =>
        this.#registration.outage.hasStore ? !this.#follower.view?.hasLease(peer) : peer.id === this.assignment?.leader;
      for (const peer of this.#contact.due(isDoubtful)) this.#exchange.send(peer);
      this.advance();
    });
  }

  #atSetting(error: Error): Error {
    return error instanceof SetupError ? new SetupError(`coordination.${this.#deps.kind}: ${error.message}`) : error;
  }

  #untilWritten(condition: () => boolean): Promise<void> {
    const canWrite = this.#registration.outage.hasStore && this.#follower.refusal === undefined;
    return this.#until(condition, canWrite ? answerTimeout(this.#deps.self.ttl) : 0);
  }

  async #until(condition: () => boolean, timeout: number): Promise<void> {
    const { clock } = this.#deps;
    const deadline = clock.now() + timeout;
    while (!condition() && clock.now() < deadline && this.#phase !== 'closed') {
      await this.#stepped.pause(clock, deadline - clock.now());
    }
  }
}
