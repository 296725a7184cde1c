import type { Random, Timer } from '../../common/clock.ts';
import { Emitter } from '../../common/emitter.ts';
import { stepLoop } from '../../common/step-loop.ts';
import { Lingering } from '../../ring/lingering.ts';
import { RangeSet } from '../../ring/ranges.ts';
import type { Ring } from '../../ring/ring.ts';
import type { GateCommand, HandoffOptions } from '../gate/commands.ts';
import { AttachedGates } from './attached-gates.ts';
import { HandoffClient } from './client.ts';
import {
  type ChangeReason,
  cutGraceOf,
  type GateHandle,
  type HandoffController,
  type HandoffEvents,
  type HandoffView,
  type LingerListener,
  type MemberDeps,
} from './controller.ts';
import type { Hooks } from './hooks.ts';
import { EpochClock, ServingLease } from './lease.ts';
import { ANNOUNCEMENT_WAIT, LingeringAnnouncer } from './lingering-announcer.ts';
import { LingeringNotices } from './lingering-notices.ts';
import type { HandoffAsk, HandoffNetwork, HandoffReply } from './messages.ts';
import { type NodeIdentity, OwnRingEntry } from './own-ring-entry.ts';
import { PeerDirectory } from './peer-directory.ts';
import { type Holding, OwnershipReconciler } from './reconciler.ts';
import { HandoffResponder } from './responder.ts';

interface MemberHandoffControllerDeps extends Pick<MemberDeps, 'ring' | 'fenced' | 'clock'> {
  readonly self: NodeIdentity;
  readonly random: Random;
  readonly network: HandoffNetwork;
  readonly options: HandoffOptions;
  /** Ignored on a rendezvous ring without shards, which has no ranges to name. */
  readonly hooks?: Hooks | undefined;
  readonly linger?: LingerListener | undefined;
  /** The ring has `linger`. */
  readonly mayLinger?: boolean;
}

/**
 * Runs the handoff of one ring on a sidecar or a library member. It works out whether the member may own keys at all,
 * and leaves which ones to the OwnershipReconciler. Every input (a view, a lease, an ask, a reply, a gate's report, the
 * end of a hook) changes some state and then calls `#advance`.
 */
export class MemberHandoffController extends Emitter<HandoffEvents> implements HandoffController {
  readonly #deps: MemberHandoffControllerDeps;
  readonly #gates: AttachedGates;
  readonly #directory: PeerDirectory;
  readonly #reconciler: OwnershipReconciler;
  readonly #responder: HandoffResponder;
  readonly #notices: LingeringNotices;
  readonly #announcer: LingeringAnnouncer;
  readonly #ownEntry: OwnRingEntry;
  readonly #lease: ServingLease;
  readonly #epochs = new EpochClock();
  /** Events and other calls to user code, which wait until `#advance` has made the state consistent. */
  readonly #deferred: (() => void)[] = [];
  /** Resolve the promises of `retire`. */
  readonly #onRetired: (() => void)[] = [];
  readonly #timers = new Set<Timer>();
  #options: HandoffOptions;
  #hooks: Hooks;
  #view: HandoffView | undefined;
  /** It has heard by now of every member at which keys linger. */
  #established: boolean;
  #retired = false;
  #closed = false;
  /** `#mayServe`, as the gates were last told it. */
  #serving = true;
  /** Whether the lease was valid when last checked. A difference from the lease itself is a change to act on. */
  #leased = false;
  /** In this member's share, but given up for a while to a peer whose list disagrees. */
  #yielded = RangeSet.EMPTY;
  #yieldTimer: Timer | undefined;
  #nextCutReportAt = Number.NEGATIVE_INFINITY;
  readonly #advance = stepLoop(() => this.#closed || this.#step());

  constructor(deps: MemberHandoffControllerDeps) {
    super();
    const { ring, self, fenced, clock, random, network } = deps;
    this.#deps = deps;
    this.#options = deps.options;
    this.#hooks = deps.hooks ?? {};
    this.#established = fenced || !deps.mayLinger;
    this.#ownEntry = new OwnRingEntry(self);
    this.#lease = new ServingLease(clock, () => this.#advance());
    this.#gates = new AttachedGates((timedOut) => {
      if (timedOut > 0) this.#reportCut();
      this.#advance();
    });
    const client = new HandoffClient({
      clock,
      random,
      network,
      commonFields: (address) => ({
        ring,
        name: self.name,
        address: self.address,
        instance: self.instance,
        space: this.#reconciler.space,
        known: this.#directory.knownRings(),
        revision: this.#view?.revision ?? 0,
        epoch: this.#epochs.highest,
        lingering: this.#notices.idFrom(address),
      }),
      onReply: (address, { instance, epoch, lingering, established }, space) => {
        this.#established ||= established === true;
        this.#epochs.observe(epoch);
        this.#ownEntry.noteMessage(address, instance);
        this.#directory.noteInstance(address, instance);
        this.#notices.noteReply(address, lingering, space);
      },
    });
    const shared: MemberDeps = {
      ring,
      fenced,
      clock,
      options: () => this.#options,
      announce: (event, payload) => this.#deferred.push(() => this.emit(event, payload)),
      changed: () => this.#advance(),
    };
    const directory = new PeerDirectory({ ...shared, ownAddress: self.address, client });
    this.#directory = directory;
    this.#reconciler = new OwnershipReconciler({
      ...shared,
      name: self.name,
      client,
      directory,
      gates: this.#gates,
      hooks: () => this.#hooks,
      isEstablished: () => this.#established,
      nextEpoch: () => (fenced ? this.#epochs.next() : undefined),
    });
    this.#notices = new LingeringNotices({
      ...{ clock, self, client, directory },
      serves: (position) => this.#reconciler.serves(position),
      changed: () => this.#after(0, () => deps.linger?.onPeersChanged()),
    });
    this.#announcer = new LingeringAnnouncer({ clock, client, name: self.name });
    this.#responder = new HandoffResponder({
      instance: self.instance,
      clock,
      directory,
      // Until a new process has a view it frees nothing, as its epoch may be below that of the one it replaces.
      blocked: (ask, ranges) => (fenced && !this.#view ? ranges : this.#reconciler.blocked(ask, ranges)),
      isIdle: () => this.#reconciler.isIdle,
      isEstablished: () => this.#established,
      epoch: () => this.#epochs.highest,
      news: (ask) => this.#notices.newsFor(ask),
      onAccepted: (ask, ranges) => this.#actOnAsk(ask, ranges),
    });
  }

  setView(view: HandoffView): void {
    if (this.#closed || (this.#view && view.generation <= this.#view.generation)) return;
    if (view.ring.space !== this.#view?.ring.space) this.#yielded = RangeSet.EMPTY;
    if (!this.#view && !this.#established) {
      this.#after(ANNOUNCEMENT_WAIT, () => {
        this.#established = true;
        this.#advance();
      });
    }
    this.#view = view;
    if (this.#deps.fenced) this.#epochs.atRevision(view.revision ?? 0);
    this.#ownEntry.setRing(view.ring);
    this.#directory.setView(view);
    this.#reconciler.setRing(view.ring, view.generation);
    this.#notices.setView(view.ring.lingering, this.#reconciler.space);
    if (!this.#deps.fenced) this.#announcer.setView(view.ring, this.#notices.own);
    // With gossip and etcd a draining member sees itself leave before it is retired.
    const hasLeft = view.records.some(({ name, status }) => status === 'leave' && name === this.#deps.self.name);
    this.#claim(hasLeft ? 'drain' : 'change');
    this.#advance();
  }

  /** The first `validUntil` of a new etcd lease must come after a view that shows the record made with that lease. */
  setLease(validUntil: number): void {
    if (this.#closed) return;
    // If the old lease has run out and its timer is late, everything must still be dropped before the new one counts.
    this.#checkLease();
    this.#lease.renew(validUntil);
    this.#gates.send({ type: 'lease', validUntil });
    this.#advance();
  }

  attach(send: (command: GateCommand) => void): GateHandle {
    const { validUntil } = this.#lease;
    return this.#gates.attach(send, [
      { type: 'configure', options: this.#options },
      { type: 'serve', serving: this.#serving },
      ...(validUntil === undefined ? [] : [{ type: 'lease', validUntil } as const]),
      ...this.#reconciler.grantCommands(),
    ]);
  }

  /** Leave `hooks` out to keep them. */
  configure(options: HandoffOptions, hooks: Hooks = this.#hooks): void {
    this.#options = options;
    this.#hooks = hooks;
    this.#gates.send({ type: 'configure', options });
    this.#advance();
  }

  /**
   * Answers a peer, at once or within `LONGEST_POLL`. An ask that is not `trusted` is answered and changes nothing.
   * Returns a function to call if the peer hangs up.
   */
  receive(ask: HandoffAsk, trusted: boolean, respond: (reply: HandoffReply) => void): () => void {
    const cancel = this.#responder.receive(ask, trusted && !this.#closed, respond);
    if (trusted) this.#advance();
    return cancel;
  }

  /** Owns nothing from now on, whatever the view. Resolves once everything is released, or on `close`. */
  retire(): Promise<void> {
    if (this.#closed) return Promise.resolve();
    this.#retired = true;
    return new Promise((resolve) => {
      this.#onRetired.push(resolve);
      this.#advance();
    });
  }

  holdings(): Holding {
    return this.#reconciler.describe();
  }

  /** What peers have said lingers at them, if its positions mean the same as on that ring. */
  lingeringAtPeers(ring: Ring): Lingering {
    return ring.space === this.#view?.ring.space ? this.#notices.atPeers : Lingering.NONE;
  }

  close(): void {
    this.#closed = true;
    this.#yieldTimer?.cancel();
    for (const timer of this.#timers) timer.cancel();
    const parts = [
      this.#lease,
      this.#reconciler,
      this.#responder,
      this.#notices,
      this.#announcer,
      this.#directory,
      this.#gates,
    ];
    for (const part of parts) part.close();
    for (const resolve of this.#onRetired.splice(0)) resolve();
  }

  get #mayServe(): boolean {
    return !this.#retired && !this.#ownEntry.isDisplaced;
  }

  /** Tells the reconciler whether the member owns its share now. */
  #claim(reason: ChangeReason): void {
    const serving = this.#mayServe;
    if (serving !== this.#serving) this.#gates.send({ type: 'serve', serving });
    this.#serving = serving;
    const lingering = this.#notices.own;
    const owning = serving && (this.#ownEntry.isListed || lingering.size > 0) && (this.#leased || !this.#deps.fenced);
    if (!owning && lingering.size > 0) this.#disown(lingering.ranges);
    this.#reconciler.claim(owning, this.#yielded, this.#retired ? 'drain' : reason);
  }

  /** They would otherwise be claimed again, from a peer that has them by now. */
  #disown(ranges: RangeSet): void {
    this.#after(0, () => this.#deps.linger?.onDisowned(this.#deps.ring, ranges));
  }

  /** The linger listener is called through this too: it makes a new view, which must not come in the middle of a step. */
  #after(ms: number, run: () => void): void {
    const timer = this.#deps.clock.after(ms, () => {
      this.#timers.delete(timer);
      run();
    });
    this.#timers.add(timer);
  }

  #checkLease(): void {
    if (this.#leased === this.#lease.isValid) return;
    this.#leased = !this.#leased;
    if (!this.#leased) this.#reconciler.dropAll('expired');
    this.#claim('change');
  }

  #actOnAsk(ask: HandoffAsk, ranges: RangeSet): void {
    this.#epochs.observe(ask.epoch);
    this.#ownEntry.noteMessage(ask.address, ask.instance, ask.name);
    this.#directory.noteInstance(ask.address, ask.instance);
    if (ask.keeps) {
      this.#notices.noteAnnouncement(ask.address);
      this.#reconciler.updatePeers();
    }
    if (ask.mode !== 'force' || this.#reconciler.blocked(ask, ranges).isEmpty) return;
    // A peer forces lingering keys if it serves them already, or is of a release that knows no lingering.
    if (this.#notices.own.size > 0)
      this.#disown(ask.space === this.#reconciler.space ? ranges : this.#notices.own.ranges);
    // A peer that forces ranges which this member still owns has another list. With etcd, revisions settle that.
    const disputed = this.#deps.fenced ? RangeSet.EMPTY : this.#reconciler.disputed(ask, ranges);
    if (!disputed.isEmpty) this.#yield(disputed);
    this.#reconciler.cut(ask, ranges);
    this.#reportCut();
  }

  /**
   * Gives ranges up for long enough that the peer can take them, and then claims them again. The time is random, so
   * that two members that force each other do not tie again.
   */
  #yield(ranges: RangeSet): void {
    const { clock, random } = this.#deps;
    this.#yielded = this.#yielded.union(ranges);
    this.#claim('forced');
    this.#yieldTimer?.cancel();
    this.#yieldTimer = clock.after(cutGraceOf(this.#options) * (1 + random()), () => {
      this.#yielded = RangeSet.EMPTY;
      this.#claim('change');
      this.#advance();
    });
  }

  /** At most once in a timeout, since each gate's own timeout and each waiting peer's `force` tell of the same cut. */
  #reportCut(): void {
    const now = this.#deps.clock.now();
    if (now < this.#nextCutReportAt) return;
    this.#nextCutReportAt = now + this.#options.timeout;
    this.#deferred.push(() => this.emit('handoffTimeout', { ring: this.#deps.ring, side: 'release', waitingFor: [] }));
  }

  /** Takes every step that is possible now. Gates and listeners may call back in. */
  #step(): void {
    this.#checkLease();
    if (this.#serving !== this.#mayServe) this.#claim('change');
    this.#reconciler.advance();
    if (this.#retired && this.#reconciler.isIdle) this.#deferred.push(...this.#onRetired.splice(0));
    for (const run of this.#deferred.splice(0)) run();
    this.#gates.flush();
    this.#responder.answerFreed();
  }
}
