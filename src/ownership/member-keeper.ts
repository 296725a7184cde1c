import type { Clock, Random, Timer } from '../clock.ts';
import { Emitter } from '../emitter.ts';
import { RangeSet } from '../ring/ranges.ts';
import { Asker } from './asker.ts';
import { Custody, type Holding } from './custody.ts';
import { Desk } from './desk.ts';
import { Directory } from './directory.ts';
import { GateLinks } from './gate-links.ts';
import type { GateCommand, HandoffOptions } from './gate-protocol.ts';
import type { Hooks } from './hooks.ts';
import { Identity, type Self } from './identity.ts';
import { type ChangeReason, type GateHandle, graceOf, type HandoffEvents, type Keeper, type View } from './keeper.ts';
import { Epochs, Lease } from './lease.ts';
import type { Ask, Reply } from './messages.ts';
import type { HandoffNetwork } from './network.ts';

export interface MemberKeeperSetup {
  /** The ring's name. */
  readonly ring: string;
  readonly self: Self;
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
export class MemberKeeper extends Emitter<HandoffEvents> implements Keeper {
  readonly #setup: MemberKeeperSetup;
  readonly #gates: GateLinks;
  readonly #directory: Directory;
  readonly #custody: Custody;
  readonly #desk: Desk;
  readonly #identity: Identity;
  readonly #lease: Lease;
  readonly #epochs = new Epochs();
  /** Events and other calls to user code, which wait until the state is whole. */
  readonly #deferred: (() => void)[] = [];
  readonly #retirements: (() => void)[] = [];
  #options: HandoffOptions;
  #hooks: Hooks;
  #view: View | undefined;
  #retired = false;
  #closed = false;
  #serving = true;
  #leased = false;
  /** Owned by the ring, but given to a peer whose list disagrees. */
  #yielded = RangeSet.EMPTY;
  #yieldTimer: Timer | undefined;
  #quietUntil = Number.NEGATIVE_INFINITY;
  #advancing = false;
  #dirty = false;

  constructor(setup: MemberKeeperSetup) {
    super();
    const { ring, self, fenced, clock, random, network } = setup;
    this.#setup = setup;
    this.#options = setup.options;
    this.#hooks = setup.hooks ?? {};
    this.#identity = new Identity(self);
    this.#lease = new Lease(clock, () => this.#advance());
    this.#gates = new GateLinks((expired) => {
      if (expired > 0) this.#reportCut();
      this.#advance();
    });
    const asker = new Asker({
      clock,
      random,
      network,
      letterhead: () => ({
        ring,
        name: self.name,
        address: self.address,
        instance: self.instance,
        space: this.#custody.space,
        known: this.#directory.knownRings(),
        revision: this.#view?.revision ?? 0,
        epoch: this.#epochs.highest,
      }),
      heard: (address, { instance, epoch }) => {
        this.#epochs.hear(epoch);
        this.#identity.heard(address, instance);
      },
    });
    const timeout = (): number => this.#options.timeout;
    const directory = new Directory({ ownAddress: self.address, fenced, clock, asker, timeout });
    this.#directory = directory;
    this.#custody = new Custody({
      ring,
      name: self.name,
      fenced,
      clock,
      asker,
      directory,
      gates: this.#gates,
      options: () => this.#options,
      hooks: () => this.#hooks,
      nextEpoch: () => (fenced ? this.#epochs.next() : undefined),
      announce: (event, payload) => this.#deferred.push(() => this.emit(event, payload)),
      changed: () => this.#advance(),
    });
    this.#desk = new Desk({
      instance: self.instance,
      clock,
      directory,
      // Until a new process has a view, its epoch may be below that of the one it replaces.
      blocked: (ask, ranges) => (fenced && !this.#view ? ranges : this.#custody.blocked(ask, ranges)),
      isIdle: () => this.#custody.isIdle,
      epoch: () => this.#epochs.highest,
      accept: (ask, ranges) => this.#accept(ask, ranges),
    });
  }

  setView(view: View): void {
    if (this.#closed || (this.#view && view.generation <= this.#view.generation)) return;
    if (view.ring.space !== this.#view?.ring.space) this.#yielded = RangeSet.EMPTY;
    this.#view = view;
    if (this.#setup.fenced) this.#epochs.atRevision(view.revision ?? 0);
    this.#identity.setRing(view.ring);
    this.#directory.setView(view);
    this.#custody.setRing(view.ring, view.generation);
    // With gossip and etcd a draining member sees itself leave before it is retired.
    const hasLeft = view.records.some(({ name, status }) => status === 'leave' && name === this.#setup.self.name);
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
      ...this.#custody.grants(),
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
  receive(ask: Ask, trusted: boolean, respond: (reply: Reply) => void): () => void {
    const cancel = this.#desk.receive(ask, trusted && !this.#closed, respond);
    if (trusted) this.#advance();
    return cancel;
  }

  /** Owns nothing from now on, whatever the view. Resolves once everything is released, or the keeper is closed. */
  retire(): Promise<void> {
    if (this.#closed) return Promise.resolve();
    this.#retired = true;
    return new Promise((resolve) => {
      this.#retirements.push(resolve);
      this.#advance();
    });
  }

  holdings(): Holding {
    return this.#custody.describe();
  }

  close(): void {
    this.#closed = true;
    this.#yieldTimer?.cancel();
    for (const part of [this.#lease, this.#custody, this.#desk, this.#directory, this.#gates]) part.close();
    for (const resolve of this.#retirements.splice(0)) resolve();
  }

  #claim(reason: ChangeReason): void {
    const serving = !this.#retired && !this.#identity.isDisplaced;
    if (serving !== this.#serving) this.#gates.send({ type: 'serve', serving });
    this.#serving = serving;
    const owning = serving && this.#identity.isListed && (this.#leased || !this.#setup.fenced);
    this.#custody.claim(owning, this.#yielded, this.#retired ? 'drain' : reason);
  }

  #checkLease(): void {
    if (this.#leased === this.#lease.isValid) return;
    this.#leased = !this.#leased;
    if (!this.#leased) this.#custody.dropAll('expired');
    this.#claim('change');
  }

  #accept(ask: Ask, ranges: RangeSet): void {
    this.#epochs.hear(ask.epoch);
    this.#identity.heard(ask.address, ask.instance, ask.name);
    if (ask.mode !== 'force' || this.#custody.blocked(ask, ranges).isEmpty) return;
    const disputed = this.#setup.fenced ? RangeSet.EMPTY : this.#custody.disputed(ask, ranges);
    if (!disputed.isEmpty) this.#yield(disputed);
    this.#custody.cut(ask, ranges);
    this.#reportCut();
  }

  /** Long enough for the peer to take the ranges, and by chance, so that two who force each other do not tie again. */
  #yield(ranges: RangeSet): void {
    const { clock, random } = this.#setup;
    this.#yielded = this.#yielded.union(ranges);
    this.#claim('forced');
    this.#yieldTimer?.cancel();
    this.#yieldTimer = clock.after(graceOf(this.#options) * (1 + random()), () => {
      this.#yielded = RangeSet.EMPTY;
      this.#claim('change');
      this.#advance();
    });
  }

  /** Each gate's own timeout and each waiting peer's `force` tell of the same thing. */
  #reportCut(): void {
    const now = this.#setup.clock.now();
    if (now < this.#quietUntil) return;
    this.#quietUntil = now + this.#options.timeout;
    this.#deferred.push(() => this.emit('handoffTimeout', { ring: this.#setup.ring, side: 'release', waitingFor: [] }));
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
        if (this.#serving === (this.#retired || this.#identity.isDisplaced)) this.#claim('change');
        this.#custody.advance();
        if (this.#retired && this.#custody.isIdle) this.#deferred.push(...this.#retirements.splice(0));
        for (const run of this.#deferred.splice(0)) run();
        this.#gates.flush();
        this.#desk.review();
      }
    } finally {
      this.#advancing = false;
    }
  }
}
