import type { Clock, Random, Timer } from '../../common/clock.ts';
import { Emitter } from '../../common/emitter.ts';
import { RangeSet } from '../../ring/ranges.ts';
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
} from './controller.ts';
import type { Hooks } from './hooks.ts';
import { EpochClock, ServingLease } from './lease.ts';
import type { HandoffAsk, HandoffNetwork, HandoffReply } from './messages.ts';
import { type NodeIdentity, OwnRingEntry } from './own-ring-entry.ts';
import { PeerDirectory } from './peer-directory.ts';
import { type Holding, OwnershipReconciler } from './reconciler.ts';
import { HandoffResponder } from './responder.ts';

export interface MemberHandoffControllerDeps {
  /** The ring's name. */
  readonly ring: string;
  readonly self: NodeIdentity;
  /** With etcd: views carry a revision, and nothing is owned without a lease. */
  readonly fenced: boolean;
  readonly clock: Clock;
  readonly random: Random;
  readonly network: HandoffNetwork;
  readonly options: HandoffOptions;
  /** Ignored on a rendezvous ring without shards, which has no ranges to name. */
  readonly hooks?: Hooks | undefined;
}

/** Works out what a sidecar or library node may own on one ring, and speaks for it to its peers. */
export class MemberHandoffController extends Emitter<HandoffEvents> implements HandoffController {
  readonly #deps: MemberHandoffControllerDeps;
  readonly #gates: AttachedGates;
  readonly #directory: PeerDirectory;
  readonly #reconciler: OwnershipReconciler;
  readonly #responder: HandoffResponder;
  readonly #ownEntry: OwnRingEntry;
  readonly #lease: ServingLease;
  readonly #epochs = new EpochClock();
  /** Events and other calls to user code, which wait until the state is whole. */
  readonly #deferred: (() => void)[] = [];
  readonly #onRetired: (() => void)[] = [];
  #options: HandoffOptions;
  #hooks: Hooks;
  #view: HandoffView | undefined;
  #retired = false;
  #closed = false;
  #serving = true;
  #leased = false;
  /** Owned by the ring, but given to a peer whose list disagrees. */
  #yielded = RangeSet.EMPTY;
  #yieldTimer: Timer | undefined;
  #nextCutReportAt = Number.NEGATIVE_INFINITY;
  #advancing = false;
  #dirty = false;

  constructor(deps: MemberHandoffControllerDeps) {
    super();
    const { ring, self, fenced, clock, random, network } = deps;
    this.#deps = deps;
    this.#options = deps.options;
    this.#hooks = deps.hooks ?? {};
    this.#ownEntry = new OwnRingEntry(self);
    this.#lease = new ServingLease(clock, () => this.#advance());
    this.#gates = new AttachedGates((expired) => {
      if (expired > 0) this.#reportCut();
      this.#advance();
    });
    const client = new HandoffClient({
      clock,
      random,
      network,
      commonFields: () => ({
        ring,
        name: self.name,
        address: self.address,
        instance: self.instance,
        space: this.#reconciler.space,
        known: this.#directory.knownRings(),
        revision: this.#view?.revision ?? 0,
        epoch: this.#epochs.highest,
      }),
      heard: (address, { instance, epoch }) => {
        this.#epochs.observe(epoch);
        this.#ownEntry.heard(address, instance);
      },
    });
    const timeout = (): number => this.#options.timeout;
    const directory = new PeerDirectory({ ownAddress: self.address, fenced, clock, client, timeout });
    this.#directory = directory;
    this.#reconciler = new OwnershipReconciler({
      ring,
      name: self.name,
      fenced,
      clock,
      client,
      directory,
      gates: this.#gates,
      options: () => this.#options,
      hooks: () => this.#hooks,
      nextEpoch: () => (fenced ? this.#epochs.next() : undefined),
      announce: (event, payload) => this.#deferred.push(() => this.emit(event, payload)),
      changed: () => this.#advance(),
    });
    this.#responder = new HandoffResponder({
      instance: self.instance,
      clock,
      directory,
      // Until a new process has a view, its epoch may be below that of the one it replaces.
      blocked: (ask, ranges) => (fenced && !this.#view ? ranges : this.#reconciler.blocked(ask, ranges)),
      isIdle: () => this.#reconciler.isIdle,
      epoch: () => this.#epochs.highest,
      accept: (ask, ranges) => this.#actOnAsk(ask, ranges),
    });
  }

  setView(view: HandoffView): void {
    if (this.#closed || (this.#view && view.generation <= this.#view.generation)) return;
    if (view.ring.space !== this.#view?.ring.space) this.#yielded = RangeSet.EMPTY;
    this.#view = view;
    if (this.#deps.fenced) this.#epochs.atRevision(view.revision ?? 0);
    this.#ownEntry.setRing(view.ring);
    this.#directory.setView(view);
    this.#reconciler.setRing(view.ring, view.generation);
    // With gossip and etcd a draining member sees itself leave before it is retired.
    const hasLeft = view.records.some(({ name, status }) => status === 'leave' && name === this.#deps.self.name);
    this.#claim(hasLeft ? 'drain' : 'change');
    this.#advance();
  }

  /** The first `validUntil` of a new etcd lease must come after a view that shows the record made with that lease. */
  setLease(validUntil: number): void {
    if (this.#closed) return;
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

  /** Owns nothing from now on, whatever the view. Resolves once everything is released, or the keeper is closed. */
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

  close(): void {
    this.#closed = true;
    this.#yieldTimer?.cancel();
    for (const part of [this.#lease, this.#reconciler, this.#responder, this.#directory, this.#gates]) part.close();
    for (const resolve of this.#onRetired.splice(0)) resolve();
  }

  #claim(reason: ChangeReason): void {
    const serving = !this.#retired && !this.#ownEntry.isDisplaced;
    if (serving !== this.#serving) this.#gates.send({ type: 'serve', serving });
    this.#serving = serving;
    const owning = serving && this.#ownEntry.isListed && (this.#leased || !this.#deps.fenced);
    this.#reconciler.claim(owning, this.#yielded, this.#retired ? 'drain' : reason);
  }

  #checkLease(): void {
    if (this.#leased === this.#lease.isValid) return;
    this.#leased = !this.#leased;
    if (!this.#leased) this.#reconciler.dropAll('expired');
    this.#claim('change');
  }

  #actOnAsk(ask: HandoffAsk, ranges: RangeSet): void {
    this.#epochs.observe(ask.epoch);
    this.#ownEntry.heard(ask.address, ask.instance, ask.name);
    if (ask.mode !== 'force' || this.#reconciler.blocked(ask, ranges).isEmpty) return;
    const disputed = this.#deps.fenced ? RangeSet.EMPTY : this.#reconciler.disputed(ask, ranges);
    if (!disputed.isEmpty) this.#yield(disputed);
    this.#reconciler.cut(ask, ranges);
    this.#reportCut();
  }

  /** Long enough for the peer to take the ranges, and by chance, so that two who force each other do not tie again. */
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

  /** Each gate's own timeout and each waiting peer's `force` tell of the same thing. */
  #reportCut(): void {
    const now = this.#deps.clock.now();
    if (now < this.#nextCutReportAt) return;
    this.#nextCutReportAt = now + this.#options.timeout;
    this.#deferred.push(() => this.emit('handoffTimeout', { ring: this.#deps.ring, side: 'release', waitingFor: [] }));
  }

  /** Gates and listeners may call back in; such a call only asks for another turn. */
  #advance(): void {
    this.#dirty = true;
    if (this.#advancing) return;
    this.#advancing = true;
    try {
      while (this.#dirty && !this.#closed) {
        this.#dirty = false;
        this.#checkLease();
        if (this.#serving === (this.#retired || this.#ownEntry.isDisplaced)) this.#claim('change');
        this.#reconciler.advance();
        if (this.#retired && this.#reconciler.isIdle) this.#deferred.push(...this.#onRetired.splice(0));
        for (const run of this.#deferred.splice(0)) run();
        this.#gates.flush();
        this.#responder.answerFreed();
      }
    } finally {
      this.#advancing = false;
    }
  }
}
